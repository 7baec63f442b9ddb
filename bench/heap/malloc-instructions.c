/* Prints the instruction counts of the longest calls of real-time malloc, in a process that has had
 * threads. Run it with RRMM_OPTIONS=realtime=6M. The sizes are chosen as in worst.h. */
#include "steps.h"

#include <pthread.h>
#include <rrmm/malloc.h>

enum {
    KIB = 1024,
    HEAP_SIZE = 6 * KIB * KIB,
    TINY = 24,
    UNCACHED = 2 * KIB,
    SMALL = 4 * KIB + 8, /* the least of its class */
    MEDIUM = 254 * KIB,
    LARGE = 600 * KIB,
    JOIN = 8,
    FULL = 64,
    FIRST_CALLS = 40, /* among which a thread gets its cache */
    BAR = 1000
};

typedef struct {
    enum {
        CALL_NOTHING,
        CALL_MALLOC,
        CALL_ALIGNED,
        CALL_REALLOC,
        CALL_FREE
    } which;
    size_t size, alignment;
    void *ptr;
} call_t;

static long longest;

__attribute__((noinline)) static long step_through(call_t *call)
{
    steps_begin();
    if (call->which == CALL_MALLOC)
        call->ptr = rrmm_malloc(call->size);
    else if (call->which == CALL_ALIGNED)
        call->ptr = rrmm_aligned_alloc(call->alignment, call->size);
    else if (call->which == CALL_REALLOC)
        call->ptr = rrmm_realloc(call->ptr, call->size);
    else if (call->which == CALL_FREE)
        rrmm_free(call->ptr);
    return steps_end();
}

/* The count includes the few instructions that make the call. */
static void *measure(call_t call)
{
    const long steps = step_through(&call) - step_through(&(call_t){.which = CALL_NOTHING});
    bench_require(call.ptr != NULL, "allocating");
    longest = steps > longest ? steps : longest;
    return call.ptr;
}

static void *measure_malloc(size_t size)
{
    return measure((call_t){.which = CALL_MALLOC, .size = size});
}

static void measure_free(void *block)
{
    measure((call_t){.which = CALL_FREE, .ptr = block});
}

/* Leaves the thread with a cache that is empty, and the heap in one piece. */
static void start_afresh(void)
{
    for (int i = 0; i < FIRST_CALLS; i++)
        rrmm_free(rrmm_malloc(TINY));
    bench_require(rrmm_verify() == 0, "emptying the cache");
}

/* A block that will not merge with what follows it. */
static void *fenced(size_t size)
{
    void *block = rrmm_malloc(size);
    bench_require(rrmm_malloc(UNCACHED) != NULL, "setting the stage");
    return block;
}

static void malloc_from_the_cache(void)
{
    start_afresh();
    rrmm_free(rrmm_malloc(TINY));
    measure_malloc(TINY);
}

static void free_to_the_cache(void)
{
    start_afresh();
    measure_free(rrmm_malloc(TINY));
}

static void first_calls(void)
{
    for (int i = 0; i < FIRST_CALLS / 2; i++)
        measure_free(measure_malloc(TINY));
}

static void malloc_of_a_batch(void)
{
    start_afresh();
    void *hole = fenced(16 * KIB);
    rrmm_free(hole);
    bench_require(measure_malloc(TINY) == hole, "splitting the hole");
}

static void free_of_a_batch(void)
{
    void *batch[JOIN], *others[2 * FULL];

    start_afresh();
    void *before = rrmm_malloc(SMALL);
    for (size_t i = 0; i < JOIN; i++)
        batch[i] = rrmm_malloc(TINY);
    bench_require(rrmm_verify() == 0, "giving back the rest of the refill");
    void *after = fenced(MEDIUM);
    for (size_t i = 0; i < 2 * FULL; i++)
        others[i] = rrmm_malloc(TINY);
    rrmm_free(before);
    rrmm_free(after);
    for (size_t i = 1; i < FULL; i++)
        rrmm_free(others[2 * i]);
    for (size_t i = 0; i < JOIN; i++)
        rrmm_free(batch[i]);
    measure_free(others[0]);
    bench_require(rrmm_malloc(SMALL + MEDIUM) == before, "merging the batch");
}

/* One of the calls also frees a cached block, which merges on both sides. */
static void malloc_when_short_of_room(void)
{
    enum {
        STEPS = 10
    };
    start_afresh();
    void *too_small = fenced(SMALL), *before = rrmm_malloc(MEDIUM);
    void *cached = rrmm_malloc(KIB), *after = fenced(LARGE);
    bench_require(rrmm_malloc(HEAP_SIZE / 4 * 3) != NULL, "filling the heap");
    void *const freed[] = {too_small, before, cached, after};
    for (size_t i = 0; i < sizeof freed / sizeof *freed; i++)
        rrmm_free(freed[i]);
    for (int i = 0; i < STEPS; i++)
        rrmm_free(measure_malloc(SMALL + 16));
    bench_require(rrmm_malloc(MEDIUM + LARGE) == before, "merging the cached block");
}

static void aligned(void)
{
    start_afresh();
    fenced(UNCACHED);
    void *holes[] = {fenced(SMALL), fenced(2 * SMALL), fenced(128 * KIB + 8)};
    for (size_t i = 0; i < sizeof holes / sizeof *holes; i++)
        rrmm_free(holes[i]);
    measure((call_t){.which = CALL_ALIGNED, .size = SMALL + 16, .alignment = 128 * KIB});
}

/* It is a malloc and a free, and more. The copy is of a few bytes. */
static void realloc_that_moves(void)
{
    start_afresh();
    void *before = rrmm_malloc(MEDIUM), *block = rrmm_aligned_alloc(32, TINY);
    void *after = fenced(SMALL);
    bench_require(rrmm_verify() == 0, "emptying the cache");
    rrmm_free(before);
    rrmm_free(after);
    bench_require(measure((call_t){.which = CALL_REALLOC, .ptr = block, .size = LARGE}) != block,
                  "moving the block");
}

static const struct {
    const char *name;
    void (*run)(void);
} scenes[] = {{"`malloc`, from the cache", malloc_from_the_cache},
              {"`free`, to the cache", free_to_the_cache},
              {"the longest of a thread's first calls", first_calls},
              {"`malloc` that fills a list", malloc_of_a_batch},
              {"`free` that returns a batch", free_of_a_batch},
              {"`malloc` that also drains a block", malloc_when_short_of_room},
              {"`aligned_alloc`", aligned},
              {"`realloc` that moves", realloc_that_moves}};

static size_t scene;

static void *do_nothing(void *unused)
{
    return unused;
}

static int print_row(void)
{
    pthread_t thread;

    bench_require(pthread_create(&thread, NULL, do_nothing, NULL) == 0 &&
                      pthread_join(thread, NULL) == 0,
                  "running a thread");
    scenes[scene].run();
    printf("| %s | %ld | %s |\n", scenes[scene].name, longest, bench_verdict(longest <= BAR));
    return EXIT_SUCCESS;
}

int main(void)
{
    rrmm_stats_t stats;

    bench_require(rrmm_stats(&stats) == 0 && (stats.modes & RRMM_MODE_REALTIME) != 0 &&
                      stats.mapped_bytes == HEAP_SIZE,
                  "RRMM_OPTIONS must have realtime=6M");
    printf("| %s | instructions | at most %d |\n| --- | --- | --- |\n", getenv("RRMM_OPTIONS"),
           BAR);
    for (scene = 0; scene < sizeof scenes / sizeof *scenes; scene++) {
        const int status = run_stepped(print_row);
        bench_require(status != NOT_TRACEABLE, "this system does not allow single-stepping");
        if (status != 0)
            return status;
    }
    return EXIT_SUCCESS;
}
