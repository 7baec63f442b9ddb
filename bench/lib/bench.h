/* What every benchmark needs: a clock, order statistics, seeded random numbers, barriers against
 * the optimiser, and one way to say whether a bar was met. */
#ifndef RRMM_BENCH_H
#define RRMM_BENCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define BENCH_NS_PER_SECOND UINT64_C(1000000000)

/* Nanoseconds on a clock that never steps. */
static inline uint64_t bench_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * BENCH_NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

/* Seconds since `start_ns`, a reading of bench_now_ns. */
static inline double bench_seconds_since(uint64_t start_ns)
{
    return (double)(bench_now_ns() - start_ns) / (double)BENCH_NS_PER_SECOND;
}

static inline int bench_compare_doubles(const void *left, const void *right)
{
    const double a = *(const double *)left;
    const double b = *(const double *)right;
    return (a > b) - (a < b);
}

/* The median of one or more samples, which are left sorted. */
static inline double bench_median(double *samples, size_t count)
{
    qsort(samples, count, sizeof *samples, bench_compare_doubles);
    return (samples[(count - 1) / 2] + samples[count / 2]) / 2;
}

/* The next number of the SplitMix64 sequence. Any value of `*state` is a good seed. */
static inline uint64_t bench_random(uint64_t *state)
{
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return bits ^ (bits >> 31);
}

/* A number below `bound`. It multiplies, as a division would cost more than the calls measured. */
static inline uint32_t bench_random_below(uint64_t *state, uint32_t bound)
{
    return (uint32_t)(((bench_random(state) >> 32) * bound) >> 32);
}

/* Makes the compiler believe that `pointer`, and all memory, is read and written here. */
static inline void bench_keep(const void *pointer)
{
    __asm__ volatile("" : : "r"(pointer) : "memory");
}

/* Ends the benchmark unless `holds`: figures from a run that went wrong are worse than none. */
static inline void bench_require(bool holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "benchmark failed: %s\n", what);
        exit(EXIT_FAILURE);
    }
}

/* The word for a bar in a table of results. */
static inline const char *bench_verdict(bool met)
{
    return met ? "met" : "MISSED";
}

#endif
