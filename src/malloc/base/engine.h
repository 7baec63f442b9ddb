/* An engine serves every call that the fast paths do not. RRMM_OPTIONS picks one for the process.
 */
#ifndef RR_MALLOC_BASE_ENGINE_H
#define RR_MALLOC_BASE_ENGINE_H

#include "malloc/base/locks.h"

#include <rrmm/malloc.h>

/* Sizes are at most PTRDIFF_MAX and blocks are not NULL. Only `allocate` may change errno. */
typedef struct {
    /* `alignment` is a power of two, and at least RR_MIN_ALIGN. NULL if there is no room. */
    void *(*allocate)(size_t size, size_t alignment, bool zero);
    void (*release)(void *block);
    /* `size` is not 0. NULL leaves the block as it was, for the caller to copy. */
    void *(*resize)(void *block, size_t size);
    size_t (*usable_size)(const void *block);
    size_t (*trim)(void);
    bool (*verify)(void);
    /* Fills zeroed statistics. */
    void (*measure)(rrmm_stats_t *stats);
    /* Applies `action` to every lock, in the order in which they are taken. */
    void (*locks)(rr_lock_fn *action);
} rr_engine_t;

/* The usual engine. */
extern RR_HIDDEN const rr_engine_t rr_tiers;

/* The engines below are started once each. */

/* Watches another engine's blocks for misuse. */
const rr_engine_t *rr_checking_start(const rr_engine_t *inner);

/* Passes everything to librrmm-malloc; NULL unless that is loaded and has another copy of this
 * code. */
const rr_engine_t *rr_forwarding_start(void);

/* Fills in the calls by kind, given all blocks ever allocated and freed. `more` is NULL, or has a
 * figure for each rr_count_t that no owner holds. */
void rr_count_calls(rrmm_stats_t *stats, uint64_t allocated, uint64_t freed, const uint64_t *more);

#endif
