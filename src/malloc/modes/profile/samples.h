/* The profiler's records: a site for each distinct call stack, and a sample for each sampled block
 * that is still live.
 *
 *   block's address -> bucket -> sample -> site <- bucket <- hash of the stack
 *                                           |
 *                                  newest --+--> older ...    never removed
 *
 * Changes take one lock. The list of sites and their sums can be read without it, even by a signal
 * handler that has interrupted a change. */
#ifndef RR_MALLOC_MODES_PROFILE_SAMPLES_H
#define RR_MALLOC_MODES_PROFILE_SAMPLES_H

#include "malloc/base/locks.h"
#include "malloc/modes/profile/call-stack.h"

enum {
    RR_COUNT_SCALE = 256 /* block counts are fractional, so they are multiplied by this */
};

/* Estimates for all blocks, not for the samples alone. Relaxed: a reader wants a statistic. */
typedef struct {
    _Atomic uint64_t scaled_count, bytes;
} rr_sum_t;

typedef struct rr_site {
    const struct rr_site *older;
    struct rr_site *next; /* in its bucket */
    rr_sum_t live, total;
    size_t depth;
    uintptr_t frames[];
} rr_site_t;

typedef struct rr_sample rr_sample_t;

/* Call it once. False if there is no memory. */
bool rr_samples_start(size_t rate);

/* Records a sample that stands for `weight` blocks. It is dropped if there is no memory. */
void rr_sample_add(const void *block, size_t size, double weight, const rr_call_stack_t *stack);

/* If `block` is a sample, it no longer counts as live. Takes no lock for most that are not. */
void rr_sample_remove(const void *block);

/* Before a resize, removes the block's sample from the table and returns it, or NULL. After the
 * resize, the second call reinserts it if `still_live`, and else frees it. */
rr_sample_t *rr_sample_detach(const void *block);
void rr_sample_finish_resize(rr_sample_t *sample, bool still_live);

const rr_site_t *rr_newest_site(void);

/* The estimate for all sites together. */
uint64_t rr_samples_live_bytes(void);

void rr_samples_locks(rr_lock_fn *action);

#endif
