/* Kills a writer at random moments, in recovery too. The store must then hold the state before or
 * after the step that was under way, and no lock may be left.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "lib/model.h"
#include "lib/nodisk.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

enum {
    SIZE = 160 * KIB,
    LARGEST = 2 * KIB,
    LARGEST_NOW_AND_THEN = 90 * KIB,
    LONGEST_LIFE_US = 300,
    REAL_SYNC_LIFE_US = 5000
};

/* Shared with the writer, which fills in the idle outlook and then switches to it. */
typedef struct {
    outlook_t outlooks[2];
    _Atomic unsigned current;
    _Atomic bool in_call;
} board_t;

int __real_msync(void *start, size_t size, int flags);

static int really_sync(const uint8_t *bytes, size_t size)
{
    return __real_msync((void *)(uintptr_t)bytes, size, MS_SYNC) == 0 ? 0 : errno;
}

static void die(int signal_number)
{
    (void)signal_number;
    kill(getpid(), SIGKILL);
}

/* The writer's own timer ends it, so that it dies at work however busy the machine is. */
static void die_within(uint64_t *random, size_t microseconds)
{
    const struct itimerval life = {.it_value.tv_usec =
                                       (suseconds_t)(1 + random_below(random, microseconds))};
    signal(SIGALRM, die);
    OK(setitimer(ITIMER_REAL, &life, NULL));
}

static _Noreturn void write_until_killed(board_t *board, model_t model, uint64_t random)
{
    const unsigned flags = random_below(&random, 2) ? RRMM_STORE_NOSYNC : 0;
    const size_t life = on_sync != NULL || is_emulated() ? REAL_SYNC_LIFE_US : LONGEST_LIFE_US;
    const size_t largest = random_below(&random, 32) ? LARGEST : LARGEST_NOW_AND_THEN;
    const bool early = random_below(&random, 4) == 0;
    if (early)
        die_within(&random, life / 2);
    rrmm_store_t *store = must_open("store", flags);
    if (!early)
        die_within(&random, life);
    for (;;) {
        const step_t step = random_step(&random, largest);
        outlook_t *outlook = &board->outlooks[!board->current];
        *outlook = outlook_of(&model, step);
        board->current = !board->current;
        board->in_call = true;
        accept_answer(&model, outlook, step_store(store, step));
        board->in_call = false;
        board->outlooks[!board->current] = certainly(&model);
        board->current = !board->current;
    }
}

static void killed_writer_leaves_old_or_new(void)
{
    board_t *board =
        mmap(NULL, sizeof *board, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(board != MAP_FAILED);
    model_t model = {0};
    uint64_t random = 1;
    rrmm_store_t *store = must_create("store", SIZE, 0);
    churn(store, &model, &random, 200, LARGEST);
    OK(rrmm_store_close(store));

    /* Only a kill inside a call counts. */
    const size_t wanted = rounds(500);
    size_t kills = 0, in_call = 0, went_ahead = 0;
    for (; in_call < wanted; kills++) {
        CHECK_LE(kills, 100 * wanted);
        board->outlooks[board->current] = certainly(&model);
        board->in_call = false;
        const uint64_t seed = next_random(&random);
        const pid_t writer = fork();
        if (writer == 0)
            write_until_killed(board, model, seed);
        const int status = wait_for(writer);
        CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);

        /* A reader leaves the recovery to the next writer, which must come to the same state. */
        const outlook_t *outlook = &board->outlooks[board->current];
        store = must_open("store", kills % 2 ? RRMM_STORE_RDONLY : LIVE);
        const model_t *found = judge(store, outlook);
        OK(rrmm_store_close(store));
        model = *found;
        in_call += board->in_call;
        went_ahead += found == &outlook->after;
    }
    printf("%zu kills, %zu inside a call, %zu of those past the commit\n", kills, in_call,
           went_ahead);

    store = must_open("store", 0);
    for (size_t i = 0; i < NAMES; i++)
        rrmm_store_remove(store, name_of(i));
    CHECK_EQ(stats_of(store).used, 0);
    OK(rrmm_store_close(store));
}

static void killed_creator_leaves_nothing_or_all(void)
{
    uint64_t random = 2;
    for (size_t round = 0; round < rounds(1000) / 20; round++) {
        unlink("new");
        next_random(&random);
        const pid_t creator = fork();
        if (creator == 0) {
            die_within(&random, round % 2 ? 3 * LONGEST_LIFE_US : REAL_SYNC_LIFE_US);
            must_create("new", MIB, RRMM_STORE_NOSYNC);
            for (;;)
                pause();
        }
        const int status = wait_for(creator);
        CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
        if (access("new", F_OK) == 0) {
            rrmm_store_t *store = must_open("new", 0);
            judge(store, &(outlook_t){0});
            OK(rrmm_store_close(store));
        }
    }
}

int main(void)
{
    /* A real sync takes nearly all of a writer's time, and a kill cannot tell that it was made. */
    if (getenv("STORE_REAL_SYNC") != NULL)
        on_sync = really_sync;
    RUN(killed_writer_leaves_old_or_new);
    RUN(killed_creator_leaves_nothing_or_all);
    return 0;
}
