/* The routines that stand in for 64-bit atomics, called by name so that any processor tests them.
 */
#include "check.h"
#include "os/compiler.h"

#include <pthread.h>
#include <sys/wait.h>

enum {
    THREADS = 4,
    ROUNDS = 20000
};

#define BOTH_HALVES UINT64_C(0x100000001)

static uint64_t word;

static void each_gives_the_old_value(void)
{
    uint64_t expected = 5;
    rr_atomic64_store(&word, UINT32_MAX, 0);
    CHECK_EQ(rr_atomic64_fetch_add(&word, 1, 0), UINT32_MAX);
    CHECK_EQ(rr_atomic64_fetch_or(&word, BOTH_HALVES, 0), BOTH_HALVES - 1);
    CHECK_EQ(rr_atomic64_fetch_xor(&word, 7, 0), BOTH_HALVES);
    CHECK_EQ(rr_atomic64_fetch_and(&word, 15, 0), BOTH_HALVES + 5);
    CHECK_EQ(rr_atomic64_fetch_sub(&word, 2, 0), 6);
    CHECK(!rr_atomic64_compare_exchange(&word, &expected, 9, 0, 0) && expected == 4);
    CHECK(rr_atomic64_compare_exchange(&word, &expected, 9, 0, 0));
    CHECK_EQ(rr_atomic64_exchange(&word, 0, 0), 9);
    CHECK_EQ(rr_atomic64_load(&word, 0), 0);
}

/* By hand, with a sleep in the middle, so that the threads are sure to meet. */
static void *count(void *unused)
{
    for (unsigned round = 0; round < ROUNDS; round++) {
        const uintptr_t entered = rr_atomic64_enter(&word);
        const uint64_t seen = word;
        if (round % 4096 == 0)
            usleep(1000);
        word = seen + BOTH_HALVES;
        rr_atomic64_leave(entered);
        const uint64_t old = rr_atomic64_fetch_add(&word, BOTH_HALVES, 0);
        CHECK_EQ(old >> 32, (uint32_t)old);
    }
    return unused;
}

static void threads_lose_no_update(void)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, count, NULL), 0);
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    CHECK_EQ(word, 2 * THREADS * ROUNDS * BOTH_HALVES);
}

static void a_child_takes_what_its_parent_held(void)
{
    int status;
    const uintptr_t entered = rr_atomic64_enter(&word);
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        _exit(rr_atomic64_load(&word, 0) != word);
    }
    rr_atomic64_leave(entered);
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

int main(void)
{
    RUN(each_gives_the_old_value);
    RUN(threads_lose_no_update);
    RUN(a_child_takes_what_its_parent_held);
    return EXIT_SUCCESS;
}
