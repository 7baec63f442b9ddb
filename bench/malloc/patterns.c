/* Workloads in which each thread frees what it allocated: batches of one size, and a table of
 * random sizes replaced in random order, or all at once. */
#include "workload.h"

/* What one thread does. The threads share the work, so its total does not depend on their number.
 */
struct share {
    size_t size, live, calls;
};

static void fixed_thread(size_t index, const void *context)
{
    /* A larger batch of 256-byte blocks would only time glibc moving the break up and down. */
    enum {
        BATCH = 400
    };
    const struct share share = *(const struct share *)context;
    void *blocks[BATCH];

    (void)index;
    for (size_t done = 0; done < share.calls; done += BATCH) {
        for (size_t i = 0; i < BATCH; i++) {
            blocks[i] = new_block(share.size);
        }
        for (size_t i = 0; i < BATCH; i++) {
            free(blocks[i]);
        }
    }
}

double workload_fixed(const size_t *parameters)
{
    const size_t threads = parameters[0];
    const struct share share = {.size = parameters[1], .calls = parameters[2] / threads};
    return run_threads(threads, fixed_thread, &share);
}

static void **fill_table(uint64_t *seed, size_t count, size_t largest)
{
    void **table = calloc(count, sizeof *table);
    bench_require(table != NULL, "out of memory");
    for (size_t i = 0; i < count; i++) {
        table[i] = new_random_block(seed, largest);
    }
    return table;
}

static void replace_at_random(uint64_t *seed, void **table, struct share share)
{
    for (size_t done = 0; done < share.calls; done++) {
        void **slot = &table[bench_random_below(seed, (uint32_t)share.live)];
        free(*slot);
        *slot = new_random_block(seed, share.size);
    }
}

static void free_table(void **table, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(table[i]);
    }
    free(table);
}

static void random_thread(size_t index, const void *context)
{
    const struct share share = *(const struct share *)context;
    uint64_t seed = index;
    void **table = fill_table(&seed, share.live, share.size);
    replace_at_random(&seed, table, share);
    free_table(table, share.live);
}

double workload_random(const size_t *parameters)
{
    const size_t threads = parameters[0];
    const struct share share = {
        .size = parameters[1], .live = parameters[2] / threads, .calls = parameters[3] / threads};
    bench_require(share.live > 0, "fewer live blocks than threads");
    return run_threads(threads, random_thread, &share);
}

/* A heap is built and dropped, again and again. */
double workload_rebuild(const size_t *parameters)
{
    uint64_t seed = 0;
    const uint64_t start = bench_now_ns();
    for (size_t round = 0; round < parameters[2]; round++) {
        free_table(fill_table(&seed, parameters[1], parameters[0]), parameters[1]);
    }
    return bench_seconds_since(start);
}

/* Blocks are replaced within a window that moves over the table. The program's own cache misses
 * then stay the same as the heap grows, and what changes is the allocator's cost. */
double workload_live(const size_t *parameters)
{
    enum {
        WINDOW = 2048,
        CALLS_PER_WINDOW = 8 * WINDOW
    };
    const struct share window = {.size = parameters[0], .live = WINDOW, .calls = CALLS_PER_WINDOW};
    const size_t live = parameters[1];
    const size_t calls = parameters[2];
    uint64_t seed = 0;

    bench_require(live >= WINDOW, "too few live blocks");
    void **table = fill_table(&seed, live, window.size);
    const uint64_t start = bench_now_ns();
    for (size_t done = 0; done < calls; done += CALLS_PER_WINDOW) {
        const size_t first = bench_random_below(&seed, (uint32_t)(live - WINDOW + 1));
        replace_at_random(&seed, &table[first], window);
    }
    const double seconds = bench_seconds_since(start);
    free_table(table, live);
    return seconds;
}
