/* Threads that fork, exit, allocate in their last moments, and crowd the lock.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "await.h"
#include "lib/probe.h"

#include <limits.h>
#include <rrmm/malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/time.h>

enum {
    SMALL_BITS = 15,
    LARGE_BITS = 20
};

/* Relaxed throughout: joining a thread orders all that matters. */
static atomic_bool stop;

static void churn_once(uint64_t *state)
{
    void *blocks[8];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = malloc(random_size(state, i == 0 ? LARGE_BITS : SMALL_BITS) + 1);
        CHECK(blocks[i] != NULL);
        touch(blocks[i], 1, 2 * i);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK(touched(blocks[i], 1, 2 * i));
        free(blocks[i]);
    }
}

static void *churn_briefly(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    churn_once(&state);
    return NULL;
}

static void *churn_until_stopped(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    /* Yielding lets the forking thread in, where cores are few. */
    do {
        churn_once(&state);
        sched_yield();
    } while (!atomic_load_explicit(&stop, memory_order_relaxed));
    return NULL;
}

static void *leave_one_block(void *slot)
{
    *(void **)slot = touched_block(64);
    return NULL;
}

static void fork_and_churn(void)
{
    static uint64_t seed;
    seed++;
    const pid_t child = fork();
    if (child == 0) {
        alarm(CASE_SECONDS);
        churn_once(&seed);
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(child_status(child), 0);
}

static void fork_among_busy_threads(size_t rounds)
{
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(churn_until_stopped, &threads[i]);
    for (size_t round = 0; round < rounds; round++)
        fork_and_churn();
    atomic_store_explicit(&stop, true, memory_order_relaxed);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
}

static void *read_lines(void *stream)
{
    while (!atomic_load_explicit(&stop, memory_order_relaxed)) {
        char *line = NULL;
        size_t size = 0;
        rewind(stream);
        CHECK(getline(&line, &size, stream) > 0);
        free(line);
        sched_yield();
    }
    return NULL;
}

static void *flush_streams(void *unused)
{
    while (!atomic_load_explicit(&stop, memory_order_relaxed)) {
        fflush(NULL);
        sched_yield();
    }
    return unused;
}

/* getline allocates with its stream locked, fflush waits for that stream with the list of streams
 * locked, and glibc's fork wants that list after the fork handlers have stopped the allocator. */
static void fork_among_stdio_threads(void)
{
    static char text[3 * MIB];
    memset(text, 'x', sizeof text);
    FILE *stream = fmemopen(text, sizeof text, "r");
    CHECK(stream != NULL);
    const pthread_t reader = start_thread(read_lines, stream);
    const pthread_t flusher = start_thread(flush_streams, NULL);
    for (int round = 0; round < 50; round++) {
        alarm(CASE_SECONDS / 30);
        fork_and_churn();
    }
    atomic_store_explicit(&stop, true, memory_order_relaxed);
    join_thread(reader);
    join_thread(flusher);
}

/* Sandboxes fork by a bare clone. The one thread then has a new id, yet is not dead. */
static void fork_without_handlers(void)
{
    churn_briefly(NULL);
    void *cached = opaque_pointer(malloc(16));
    free(opaque_pointer(cached));
    const pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    if (child == 0) {
        void *theirs;
        in_idle_thread(leave_one_block, &theirs);
        CHECK(malloc(16) == cached && rrmm_verify() == 0);
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(child_status(child), 0);
}

static volatile sig_atomic_t forks;

static void fork_and_wait(int signal_number)
{
    (void)signal_number;
    const pid_t child = fork();
    if (child == 0)
        _exit(EXIT_SUCCESS);
    forks += waitpid(child, NULL, 0) == child;
}

/* A program with one thread may, under glibc. Blocks this large take a lock in every call. */
static void fork_in_a_signal_handler(void)
{
    const struct itimerval often = {{0, 1000}, {0, 1000}};
    alarm(CASE_SECONDS / 10);
    CHECK(signal(SIGPROF, fork_and_wait) != SIG_ERR && setitimer(ITIMER_PROF, &often, NULL) == 0);
    while (forks < 30)
        free(opaque_pointer(malloc(2 * MIB)));
    CHECK_EQ(rrmm_verify(), 0);
}

static void allocate_in_handler(void)
{
    churn_briefly(NULL);
}

static void fork_handlers_allocate(void)
{
    CHECK(pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler) == 0);
    in_dead_thread(churn_briefly, NULL);
    fork_and_churn();
}

/* A key whose destructor acts only in the last round that libc will run. */

static pthread_key_t key;
static _Thread_local int destructor_rounds;
static void *inherited;

static void last_destructor(void *value)
{
    if (++destructor_rounds < PTHREAD_DESTRUCTOR_ITERATIONS) {
        CHECK(pthread_setspecific(key, value) == 0);
        return;
    }
    free(inherited);
    if (value == &key) {
        inherited = NULL;
        return;
    }
    free(touched_block(48));
    inherited = touched_block(2 * KIB);
}

enum last_act {
    FIRST_ALLOCATES,
    FIRST_FREES,
    ALLOCATES_AGAIN
};

static void *arm_destructor(void *act)
{
    enum last_act what = *(const enum last_act *)act;
    if (what == ALLOCATES_AGAIN)
        free(touched_block(48));
    CHECK(pthread_setspecific(key, what == FIRST_FREES ? (void *)&key : act) == 0);
    return NULL;
}

/* qemu itself leaks a quarter of a MiB for each thread. */
static size_t footprint(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return is_emulated() ? stats.resident_bytes : resident();
}

static void threads_level_off(enum last_act act, int threads)
{
    size_t early = 0;
    if (is_emulated())
        threads /= 5;
    /* The allocator's own key then comes first, and has had its last turn. */
    in_dead_thread(churn_briefly, NULL);
    CHECK(pthread_key_create(&key, last_destructor) == 0);
    for (int i = 0; i < threads; i++) {
        if (act == FIRST_FREES)
            inherited = touched_block(2 * KIB);
        in_dead_thread(arm_destructor, &act);
        if (i == threads / 10)
            early = footprint();
    }
    CHECK_UNDER(growth(footprint(), early), (size_t)threads * 128);
}

static void first_malloc_in_last_destructor(void)
{
    threads_level_off(FIRST_ALLOCATES, 20000);
}

static void first_free_in_last_destructor(void)
{
    threads_level_off(FIRST_FREES, 5000);
}

static void malloc_again_in_last_destructor(void)
{
    threads_level_off(ALLOCATES_AGAIN, 5000);
}

static pthread_barrier_t start_line;

static void *wait_at_start_line(void *unused)
{
    pthread_barrier_wait(&start_line);
    return unused;
}

/* When glibc's cache of stacks overflows, a detached thread frees after its last destructor, and
 * the next thread on its stack inherits its keys' values. */
static void bursts_of_detached_threads(void)
{
    enum {
        BURST = 16
    };
    pthread_attr_t detached;
    CHECK(pthread_attr_init(&detached) == 0);
    CHECK(pthread_attr_setdetachstate(&detached, PTHREAD_CREATE_DETACHED) == 0);
    CHECK(pthread_attr_setstacksize(&detached, 8 * MIB) == 0);
    CHECK(pthread_barrier_init(&start_line, NULL, BURST + 1) == 0);
    const size_t others = other_threads();
    for (int round = 0; round < 30; round++) {
        pthread_t threads[BURST];
        for (size_t i = 0; i < BURST; i++)
            CHECK(pthread_create(&threads[i], &detached, wait_at_start_line, NULL) == 0);
        wait_at_start_line(NULL);
        AWAIT(other_threads() == others);
        atomic_store_explicit(&stop, false, memory_order_relaxed);
        for (size_t i = 0; i < BURST; i++)
            threads[i] = start_thread(churn_until_stopped, &threads[i]);
        usleep(2000);
        atomic_store_explicit(&stop, true, memory_order_relaxed);
        for (size_t i = 0; i < BURST; i++)
            join_thread(threads[i]);
        CHECK_EQ(rrmm_verify(), 0);
    }
}

/* Unless the next thread adopts it, each survivor keeps a span to itself. */
static void spans_of_dead_threads_are_adopted(void)
{
    static void *survivors[2000];
    size_t early = 0;
    for (size_t i = 0; i < COUNT(survivors); i++) {
        in_dead_thread(leave_one_block, &survivors[i]);
        if (i == COUNT(survivors) / 10)
            early = footprint();
    }
    CHECK_UNDER(growth(footprint(), early), COUNT(survivors) * KIB);
    for (size_t i = 0; i < COUNT(survivors); i++) {
        CHECK(touched(survivors[i], 64, 0));
        free(survivors[i]);
    }
}

static void *churn_in_crowd(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    pthread_barrier_wait(&start_line);
    for (int i = 0; i < 100; i++)
        churn_once(&state);
    return NULL;
}

static void hundred_threads_make_progress(void)
{
    pthread_t threads[100];
    CHECK(pthread_barrier_init(&start_line, NULL, COUNT(threads)) == 0);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(churn_in_crowd, &threads[i]);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
}

int main(void)
{
    /* settings.sh runs this in the slower modes too. */
    CASE_WITH(fork_among_busy_threads, getenv("RRMM_OPTIONS") == NULL || thorough() ? 500 : 40);
    CASE(fork_among_stdio_threads);
    CASE(fork_without_handlers);
    CASE(fork_in_a_signal_handler);
    CASE(fork_handlers_allocate);
    CASE(first_malloc_in_last_destructor);
    CASE(first_free_in_last_destructor);
    CASE(malloc_again_in_last_destructor);
    CASE(bursts_of_detached_threads);
    CASE(spans_of_dead_threads_are_adopted);
    CASE(hundred_threads_make_progress);
    return cases_status();
}
