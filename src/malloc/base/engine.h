/* An engine is an allocator implementation behind a table of functions. It serves every call that
 * the fast paths do not. RRMM_OPTIONS selects the process's engine, which may wrap another. */
#ifndef RR_MALLOC_BASE_ENGINE_H
#define RR_MALLOC_BASE_ENGINE_H

#include "malloc/base/locks.h"

#include <rrmm/malloc.h>

/* Sizes are at most PTRDIFF_MAX and blocks are not NULL. Only `allocate` may change errno. */
typedef struct {
    /* `alignment` is a power of two, and at least RR_MIN_ALIGN. NULL if out of memory. */
    void *(*allocate)(size_t size, size_t alignment, bool zero);
    void (*release)(void *block);
    /* `size` is not 0. NULL leaves the block as it was, for the caller to copy. */
    void *(*resize)(void *block, size_t size);
    size_t (*usable_size)(const void *block);
    size_t (*trim)(void);
    bool (*verify)(void);
    /* Fills in `stats`, which the caller has zeroed. */
    void (*measure)(rrmm_stats_t *stats);
    /* Applies `action` to every lock, in the order in which they are taken. */
    void (*locks)(rr_lock_fn *action);
} rr_engine_t;

/* The default engine. */
extern RR_HIDDEN const rr_engine_t rr_tiers;

/* The engines below are started once each. */

/* Wraps `inner`, and checks its blocks for misuse. */
const rr_engine_t *rr_checking_start(const rr_engine_t *inner);

/* Forwards every call to librrmm-malloc. NULL if that is not loaded, or this code is part of it. */
const rr_engine_t *rr_forwarding_start(void);

/* Fills in the call counts, given the numbers of blocks ever allocated and freed. `more` is NULL,
 * or an array by rr_count_t that is added to the owners' counts. */
void rr_count_calls(rrmm_stats_t *stats, uint64_t allocated, uint64_t freed, const uint64_t *more);

#endif
