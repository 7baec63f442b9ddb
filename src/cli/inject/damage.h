/* Changes bytes of a held target, and keeps the account of it: counts, reports, and stuck bits. */
#ifndef RR_INJECT_DAMAGE_H
#define RR_INJECT_DAMAGE_H

#include "cli/inject/survey.h"

#include <stdio.h>

typedef enum {
    RR_DAMAGE_FLIP, /* the bits that are set in the mask */
    RR_DAMAGE_ZERO,
    RR_DAMAGE_NOISE
} rr_damage_kind_t;

/* What a fault does to the bytes from `start` to `end`. A mask starts at `start`. */
typedef struct {
    rr_damage_kind_t kind;
    uintptr_t start, end;
    const uint8_t *mask;
} rr_damage_t;

/* Some bits of a byte that keep the value which a fault gave them. */
typedef struct {
    uintptr_t address;
    uint64_t fault;
    uint8_t mask, value;
} rr_stuck_t;

/* Start one zeroed but for the first four members. */
typedef struct {
    bool verbose, sticks;
    FILE *record; /* or NULL */
    uint64_t random;
    uint64_t faults, flips[RR_USES];
    rr_stuck_t *stuck; /* in address order */
    size_t stuck_count, stuck_room;
    uint64_t returns; /* of bits that had been written over */
} rr_account_t;

/* As reports name them: alone, and in the words that follow a count. */
extern const char *const rr_use_names[RR_USES], *const rr_use_places[RR_USES];

/* The next number of a SplitMix64 sequence, reduced to less than `bound`. */
uint64_t rr_random_below(uint64_t *state, uint64_t bound);

/* Does the part of the damage that lies in one extent, for the fault after those that are counted.
 * False if none of it could be written. */
bool rr_damage_extent(rr_account_t *account, const rr_target_t *target, const rr_extent_t *extent,
                      rr_damage_t damage);

/* Gives each stuck bit that lies in the survey its value again. Tells how many faults that renews,
 * whether or not their bits had changed. */
uint64_t rr_damage_renew(rr_account_t *account, const rr_target_t *target,
                         const rr_survey_t *survey);

#endif
