/* Finds the target's heaps. They keep no registry, so a scan of its memory proposes addresses, and
 * each is probed again whenever the target is stopped. Only the probe is trusted. */
#ifndef RR_INJECT_FINDER_H
#define RR_INJECT_FINDER_H

#include "cli/inject/target.h"

typedef struct {
    uintptr_t start;
    size_t size;     /* by the last probe; 0 if that found no heap */
    unsigned misses; /* probes in a row that found none */
} rr_candidate_t;

/* Zero-initialise it. */
typedef struct {
    rr_candidate_t *candidates; /* in address order */
    size_t count, capacity;
    bool found_any;  /* at some time */
    bool needs_scan; /* the last probes found no heap, or lost one */
    uint64_t scanned_at, scan_cost;
} rr_finder_t;

/* Scans, unless that would take more than its share of the time. The target may be running. */
void rr_finder_scan(rr_finder_t *finder, const rr_target_t *target);

/* Sets the size of every candidate. The target must be stopped. */
void rr_finder_probe(rr_finder_t *finder, const rr_target_t *target);

#endif
