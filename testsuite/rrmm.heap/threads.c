/* The lock and the heap under threads, with faults landing in the middle of calls.
 * test-flags: -Wl,--wrap=syscall */
#include "await.h"
#include "heap/heap.h"
#include "model.h"

#include <pthread.h>
#include <sched.h>
#include <stdarg.h>
#include <time.h>

enum {
    THREADS = 4,
    CROWD = 100,
    SIZE = 256 * 1024
};

static rr_lock_t lock;
static atomic_uint running;

static void start_all(pthread_t *threads, size_t count, void *(*body)(void *))
{
    running = (unsigned)count;
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, body, (void *)i), 0);
}

static void join_all(const pthread_t *threads, size_t count)
{
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static void pause_for(long microseconds)
{
    nanosleep(&(struct timespec){.tv_nsec = microseconds * 1000}, NULL);
}

static volatile unsigned total;

/* Each holder also damages the word, as much as it is built to bear. */
static void *add_under_lock(void *index)
{
    uint64_t seed = (uintptr_t)index;

    for (int i = 0; i < 200; i++) {
        CHECK((i % 2 == 0 ? rr_lock_acquire(&lock) : rr_lock_acquire_long_spin(&lock)) !=
              RR_LOCK_LOST);
        const unsigned before = total;
        if (RR_LOCK_SURVIVES_FLIPS && i % 4 == 0)
            lock.word ^= next_random(&seed) >> 48 << random_below(&seed, 49);
        if (i % 50 == 0)
            pause_for(1);
        total = before + 1;
        CHECK((i % 3 == 0 ? rr_lock_hand_over(&lock) : rr_lock_release(&lock)) != RR_LOCK_LOST);
    }
    return NULL;
}

static void a_crowd_takes_turns_through_bursts(void)
{
    pthread_t threads[CROWD];

    start_all(threads, CROWD, add_under_lock);
    join_all(threads, CROWD);
    CHECK_EQ(total, CROWD * 200);
}

static void a_flip_neither_frees_the_lock_nor_takes_it(void)
{
    for (uint64_t bit = 1; bit != 0; bit <<= 1) {
        rr_lock_init(&lock);
        lock.word ^= bit;
        CHECK_EQ(rr_lock_acquire(&lock), RR_LOCK_REPAIRED);
        lock.word ^= bit;
        CHECK(!rr_lock_try(&lock));
        CHECK_EQ(rr_lock_release(&lock), RR_LOCK_REPAIRED);
        CHECK(rr_lock_try(&lock));
    }
}

static void *take_once(void *unused)
{
    rr_lock_acquire(&lock);
    total++;
    rr_lock_release(&lock);
    return unused;
}

/* Returns with the lock held, and another thread waiting for it. */
static void make_a_waiter(pthread_t *thread)
{
    total = 0;
    rr_lock_init(&lock);
    rr_lock_acquire(&lock);
    const uint64_t alone = lock.word;
    start_all(thread, 1, take_once);
    AWAIT(lock.word != alone);
}

static void a_waiter_outlives_a_wiped_word(void)
{
    const uint64_t wipes[] = {0, UINT64_MAX, UINT64_C(0x9E3779B97F4A7C15)};
    pthread_t thread;

    for (size_t i = 0; i < RR_COUNT(wipes); i++) {
        make_a_waiter(&thread);
        lock.word = wipes[i];
        rr_lock_release(&lock);
        join_all(&thread, 1);
        CHECK_EQ(total, 1);
    }
}

static void the_holder_of_a_wiped_word_reports_it(void)
{
    rr_lock_init(&lock);
    rr_lock_acquire(&lock);
    lock.word = 0;
    CHECK_EQ(rr_lock_release(&lock), RR_LOCK_LOST);
}

static atomic_bool sleeps_have_no_limit;

long __real_syscall(long number, ...);
long __wrap_syscall(long number, ...);

/* A waiter that wakes at its time limit may miss a hand-over, as it is allowed to. */
long __wrap_syscall(long number, ...)
{
    enum {
        ADDRESS = 0,
        TIME_LIMIT = 3
    };
    long words[6];
    va_list list;

    va_start(list, number);
    for (size_t i = 0; i < RR_COUNT(words); i++)
        words[i] = va_arg(list, long);
    va_end(list);
    if (sleeps_have_no_limit && number == SYS_futex && words[ADDRESS] == (long)&lock.futex)
        words[TIME_LIMIT] = 0;
    return __real_syscall(number, words[0], words[1], words[2], words[3], words[4], words[5]);
}

static void a_hand_over_lets_the_waiter_go_first(void)
{
    pthread_t thread;

    sleeps_have_no_limit = true;
    for (int i = 0; i < 50; i++) {
        make_a_waiter(&thread);
        AWAIT(other_threads_sleep());
        rr_lock_hand_over(&lock);
        if (rr_lock_try(&lock)) {
            CHECK_EQ(total, 1);
            rr_lock_release(&lock);
        }
        join_all(&thread, 1);
    }
    sleeps_have_no_limit = false;
}

static rrmm_heap_t *heap;

static void *work(void *index)
{
    model_t model = {.heap = heap, .seed = (uintptr_t)index, .largest = 1000};

    while (running != 0)
        model_run(&model, 100);
    model_free_all(&model);
    return NULL;
}

static atomic_uint told;
static char tags[2];

static void handle_even(rrmm_heap_t *in, const rrmm_fault_t *fault, void *data)
{
    CHECK(in == heap && fault->outcome == RRMM_FAULT_CORRECTED && data == &tags[0]);
    told++;
}

static void handle_odd(rrmm_heap_t *in, const rrmm_fault_t *fault, void *data)
{
    CHECK(in == heap && fault->outcome == RRMM_FAULT_CORRECTED && data == &tags[1]);
    told++;
}

/* Flips a bit of a word in the control block, or of a block's header, unless it has one already. */
static void strike(uint64_t offset, uint64_t *seed)
{
    uint64_t word = *rr_heap_word(heap, offset);
    const bool sound = offset == RR_HEAP_LOCK ? RR_LOCK_SURVIVES_FLIPS &&
                                                    (word == RR_LOCK_FREE || word == RR_LOCK_HELD)
                                              : rr_guard_decode(word, offset) < RR_GUARD_LIMIT;
    if (sound)
        atomic_compare_exchange_strong(rr_heap_word(heap, offset), &word,
                                       word ^ UINT64_C(1) << random_below(seed, 64));
}

static void threads_share_a_heap_under_fire(void)
{
    pthread_t threads[THREADS];
    uint64_t seed = 1;

    CHECK_EQ(rrmm_heap_create(&heap, SIZE, 0), 0);
    start_all(threads, THREADS, work);
    for (unsigned round = 0; round < 100; round++) {
        const unsigned odd = round % 2;
        CHECK_EQ(rrmm_heap_set_fault_handler(heap, odd ? handle_odd : handle_even, &tags[odd]), 0);
        for (int i = 0; i < 2000; i++)
            strike(random_below(&seed, RR_HEAP_CONTROL_SIZE / 8 >> i % 2 * 3) * 8, &seed);
        strike(RR_HEAP_FIRST - 8, &seed);
        CHECK_EQ(rrmm_heap_check(heap), 0);
    }
    running = 0;
    join_all(threads, THREADS);
    check_empty(heap);
    CHECK(told > 10000 && stats_of(heap).corrected >= told);
    CHECK_EQ(stats_of(heap).uncorrectable + stats_of(heap).stuck, 0);
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(a_crowd_takes_turns_through_bursts);
    RUN_IF(RR_LOCK_SURVIVES_FLIPS, "the kernel owns the word",
           a_flip_neither_frees_the_lock_nor_takes_it);
    RUN(a_waiter_outlives_a_wiped_word);
    RUN_IF(RR_LOCK_SURVIVES_FLIPS, "the kernel owns the word",
           the_holder_of_a_wiped_word_reports_it);
    RUN(a_hand_over_lets_the_waiter_go_first);
    RUN(threads_share_a_heap_under_fire);
    return 0;
}
