/* Makes faults in the memory of a held target, and counts them. */
#ifndef RR_INJECT_FAULT_H
#define RR_INJECT_FAULT_H

#include "cli/inject/survey.h"

enum {
    RR_WORD_BITS = 64,
    RR_LONGEST_BURST = 32768
};

typedef struct {
    unsigned bits;  /* to flip */
    unsigned burst; /* the bits that they lie among; 0 for one aligned word */
    bool wipe;      /* zero a page instead */
    bool verbose;
    uint64_t random;
    uint64_t faults, flips[RR_USES];
} rr_striker_t;

/* The next number of a SplitMix64 sequence, reduced to less than `bound`. */
uint64_t rr_random_below(uint64_t *state, uint64_t bound);

/* Makes one fault in what was surveyed. It counts only if something could be written. */
void rr_strike(rr_striker_t *striker, const rr_target_t *target, const rr_survey_t *survey);

#endif
