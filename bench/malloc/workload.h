/* The synthetic workloads. Each takes its parameters as numbers, calls the standard allocation
 * names, and returns the seconds that its measured part took. */
#ifndef RRMM_BENCH_WORKLOAD_H
#define RRMM_BENCH_WORKLOAD_H

#include "bench.h"

typedef double workload_fn(const size_t *parameters);

/* patterns.c */
workload_fn workload_fixed, workload_random, workload_live, workload_rebuild;
/* pauses.c; these return the seconds of one call */
workload_fn workload_pause_in_order, workload_pause_at_random, workload_pause_thinned;
/* threads.c */
workload_fn workload_handoff, workload_churn;
/* sweep.c */
workload_fn workload_sweep_malloc, workload_sweep_calloc, workload_sweep_realloc,
    workload_sweep_free, workload_batches;

/* Runs `body` in `count` threads at once, and returns the seconds until the last has ended. */
typedef void thread_body_fn(size_t index, const void *context);
double run_threads(size_t count, thread_body_fn *body, const void *context);

/* Writes to every page of a block, so that it is resident as a program's data would be. */
static inline void *touch(void *block, size_t size)
{
    enum {
        SMALLEST_PAGE = 4096
    };
    char *bytes = block;
    bench_require(bytes != NULL, "out of memory");
    for (size_t offset = 0; offset < size; offset += SMALLEST_PAGE) {
        bytes[offset] = 1;
    }
    bytes[size - 1] = 1;
    bench_keep(bytes);
    return bytes;
}

static inline void *new_block(size_t size)
{
    return touch(malloc(size), size);
}

/* A block of 1 to `largest` bytes, all sizes being equally likely. */
static inline void *new_random_block(uint64_t *seed, size_t largest)
{
    return new_block(1 + (size_t)bench_random_below(seed, (uint32_t)largest));
}

#endif
