/* The arithmetic of sampling, without libm.
 *
 * Samples fall on the stream of allocated bytes at random, a mean of `rate` bytes apart. So a block
 * of s bytes is hit with the chance p = 1 - exp(-s / rate), whatever came before it, and counting
 * each sample 1 / p times gives sums without bias. */
#ifndef RR_MALLOC_MODES_PROFILE_PROBABILITY_H
#define RR_MALLOC_MODES_PROFILE_PROBABILITY_H

#include "os/compiler.h"

#define RR_GOLDEN UINT64_C(0x9E3779B97F4A7C15)

/* The high bits of the result are the best mixed. */
RR_INLINE uint64_t rr_hash_add(uint64_t hash, uint64_t word)
{
    return ((hash << 32 | hash >> 32) ^ word) * RR_GOLDEN;
}

/* The distance to the next sample, in units of the mean. Any `state` will do. */
double rr_random_exponential(uint64_t *state);

/* The chance that a stretch of `length` such units holds a sample. */
double rr_sample_probability(double length);

#endif
