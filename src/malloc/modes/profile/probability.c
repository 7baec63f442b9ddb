/* Both functions are accurate to six digits, far better than the sampling error. */
#include "malloc/modes/profile/probability.h"

#define LN_2 0.6931471805599453

/* SplitMix64. */
static uint64_t next_random(uint64_t *state)
{
    uint64_t mixed = *state += RR_GOLDEN;
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94D049BB133111EB);
    return mixed ^ mixed >> 31;
}

/* -ln u, for u uniform below 1. With u = m / 2^k and m from 1/2 to 1, that is k ln 2 plus
 * 2 atanh z, where z = (1 - m) / (1 + m) is at most a third. */
double rr_random_exponential(uint64_t *state)
{
    const uint64_t bits = next_random(state) | 1;
    const unsigned k = 63 - rr_log2(bits);
    const double m = (double)(uint32_t)(bits << k >> 32) * 0x1p-32;
    const double z = (1 - m) / (1 + m), y = z * z;
    const double series = 1 + y * (1. / 3 + y * (1. / 5 + y * (1. / 7 + y * (1. / 9 + y / 11))));
    return k * LN_2 + 2 * z * series;
}

/* Evaluates a short series for length / 2^n, then doubles the length n times, using p(2x) = p(x) *
 * (2 - p(x)). */
double rr_sample_probability(double length)
{
    if (length > 16)
        return 1;
    unsigned halvings = 0;
    for (; length > 1. / 16; halvings++)
        length /= 2;
    double probability = length * (1 - length * (1. / 2 - length * (1. / 6 - length * (1. / 24))));
    while (halvings-- != 0)
        probability *= 2 - probability;
    return probability;
}
