/* Finds the salt by a vote among the header, the last word of the log and the start of the heap.
 * The header outvotes either of the others, but not both. */
#include "store/log/salt.h"

enum {
    HEADER_VOTES = 3,
    PAGE_VOTES = 2,
    HEAP_STEPS = RR_AT_HEAP >> RR_SALT_SHIFT
};

/* Solves for the seed under which a word among the first eight of the heap decodes to 0. The
 * multiplication by HEAP_STEPS loses only the top bits of the step, which the seed does not
 * need. */
static uint64_t solve(const uint64_t sample[RR_SALT_SAMPLE_WORDS], size_t index)
{
    const uint64_t at = RR_SALT_SAMPLE_AT + index * RR_STORE_WORD;
    const uint64_t step = (sample[index] - rr_guard_encode(0, at)) / HEAP_STEPS;
    return step * RR_STORE_GOLDEN_INVERSE / 2 % RR_GUARD_LIMIT;
}

static unsigned votes_of_pages(const uint64_t sample[RR_SALT_SAMPLE_WORDS], uint64_t step)
{
    const bool fits_log =
        rr_guard_correct(sample[0], rr_salted(step, RR_SALT_SAMPLE_AT)) < RR_GUARD_LIMIT;
    return (fits_log ? PAGE_VOTES : 0U) + (rr_space_probe(sample + 1, step) != 0 ? PAGE_VOTES : 0U);
}

bool rr_salt_find(rr_store_t *store, uint64_t version, uint64_t seed,
                  const uint64_t sample[RR_SALT_SAMPLE_WORDS])
{
    /* Two words, as one may have a flip. */
    const uint64_t seeds[] = {seed, solve(sample, 1 + RR_SPACE_ZERO_WORD),
                              solve(sample, 1 + RR_SPACE_OTHER_ZERO_WORD)};
    unsigned max = votes_of_pages(sample, 0) + (version < RR_STORE_VERSION ? HEADER_VOTES : 0U);
    store->salt_step = 0;
    for (size_t i = seed < RR_GUARD_LIMIT ? 0 : 1; i < RR_COUNT(seeds); i++) {
        const uint64_t step = rr_salt_step(seeds[i]);
        const unsigned votes =
            votes_of_pages(sample, step) +
            (version == RR_STORE_VERSION && seeds[i] == seed ? HEADER_VOTES : 0U);
        if (votes > max) {
            max = votes;
            store->seed = seeds[i];
            store->salt_step = step;
        }
    }
    return max != 0;
}
