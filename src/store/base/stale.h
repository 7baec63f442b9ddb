/* Detects that a handle's file has been removed, renamed, replaced, truncated or overwritten. */
#ifndef RR_STORE_STALE_H
#define RR_STORE_STALE_H

#include "store/base/view.h"

/* Whether the path no longer names the store's file, or that is too short. One system call. */
bool rr_store_has_moved(rrmm_store_t *handle, const rr_store_t *store);

/* The same for a live reader, which holds the read lock. Only the first 16 calls in each clock tick
 * check, unless the answer is true. */
bool rr_store_has_moved_rate_limited(rrmm_store_t *handle, const rr_store_t *store);

RR_COLD bool rr_store_has_foreign_header(const rr_store_t *store);

/* Under the write lock: whether another program has written a store over this one, as cp(1)
 * does. */
RR_INLINE bool rr_store_is_overwritten(const rr_store_t *store)
{
    const uint64_t state = store->log.number << 1 | store->log.checkpointed;
    const uint64_t version = rr_store_version(store);
    return RR_UNLIKELY(
               rr_store_raw(store, RR_AT_VERSION) != rr_guard_encode(version, RR_AT_VERSION) ||
               rr_store_raw(store, RR_AT_STATE) != rr_guard_encode(state, RR_AT_STATE) ||
               rr_store_raw(store, RR_AT_SEED) != rr_guard_encode(store->seed, RR_AT_SEED) ||
               rr_store_raw(store, RR_AT_SIZE) != rr_guard_encode(store->size, RR_AT_SIZE)) &&
           rr_store_has_foreign_header(store);
}

/* Under the write lock, before a writer stores anything: 0 or ESTALE. It checks the path only for a
 * durable call. */
RR_INLINE int rr_store_check_file(const rr_store_t *store, bool is_durable)
{
    return (is_durable && rr_store_has_moved(store->handle, store)) ||
                   rr_store_is_overwritten(store)
               ? ESTALE
               : 0;
}

#endif
