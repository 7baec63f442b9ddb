/* The arithmetic of sampling, without libm.
 *
 * Samples are a Poisson process over the allocated bytes, a mean of `rate` bytes apart. So a block
 * of s bytes is sampled with probability p = 1 - exp(-s / rate), whatever came before it, and
 * counting each sample 1 / p times gives unbiased sums. */
#ifndef RR_MALLOC_MODES_PROFILE_PROBABILITY_H
#define RR_MALLOC_MODES_PROFILE_PROBABILITY_H

#include "os/compiler.h"

#define RR_GOLDEN UINT64_C(0x9E3779B97F4A7C15)

/* The high bits of the result are the best mixed. */
RR_INLINE uint64_t rr_hash_add(uint64_t hash, uint64_t word)
{
    return ((hash << 32 | hash >> 32) ^ word) * RR_GOLDEN;
}

/* An exponential variate with mean 1: the distance to the next sample, in units of `rate`. `state`
 * may start at any value. */
double rr_random_exponential(uint64_t *state);

/* The probability that an interval of `length` such units holds a sample. */
double rr_sample_probability(double length);

#endif
