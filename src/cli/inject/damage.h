/* Changes bytes of a stopped target, and keeps a history: counts, reports and stuck bits. */
#ifndef RR_INJECT_DAMAGE_H
#define RR_INJECT_DAMAGE_H

#include "cli/inject/extents.h"

#include <stdio.h>

typedef enum {
    RR_DAMAGE_FLIP, /* the bits that are set in the mask */
    RR_DAMAGE_ZERO,
    RR_DAMAGE_RANDOM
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

/* Set the first four members, and zero the rest. */
typedef struct {
    bool verbose, bits_stick;
    FILE *record; /* or NULL */
    uint64_t random;
    uint64_t faults, flips[RR_USES];
    rr_stuck_t *stuck; /* in address order */
    size_t stuck_count, stuck_capacity;
    uint64_t reapplied; /* stuck bits that were reapplied after being overwritten */
} rr_fault_history_t;

/* The names in reports: on their own, and after a count. */
extern const char *const rr_use_names[RR_USES], *const rr_use_places[RR_USES];

/* The next number of a SplitMix64 sequence, reduced to less than `bound`. */
uint64_t rr_random_below(uint64_t *state, uint64_t bound);

/* Applies the part of the damage that lies in one extent, as fault number `faults` + 1. False if
 * none of it could be written. */
bool rr_damage_extent(rr_fault_history_t *history, const rr_target_t *target,
                      const rr_extent_t *extent, rr_damage_t damage);

/* Reapplies each stuck bit that lies in the list. Returns the number of faults that those bits
 * belong to, whether or not they had changed. */
uint64_t rr_damage_reapply(rr_fault_history_t *history, const rr_target_t *target,
                           const rr_extent_list_t *list);

#endif
