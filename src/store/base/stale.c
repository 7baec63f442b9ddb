/* Compares a handle with the file that its path names, and with that file's header. */
#include "store/base/stale.h"

#include "os/wait.h"

/* With this limit an occasional reader checks in every call, and one in a tight loop spends under
 * 2% of its time on checks. */
enum {
    CHECKS_PER_TICK = 16
};

bool rr_store_has_moved(rrmm_store_t *handle, const rr_store_t *store)
{
    rr_file_name_t name;
    rr_copies_load(&name, handle->name, sizeof name);
    return !rr_file_is_at_path(&name, &store->file, store->size);
}

/* When a writer first opens a file of a lower layer, overlayfs copies it up. Descriptors follow the
 * copy, and mappings stay with the original. The fences keep the read between the two loads. */
static bool has_stale_mapping(const rr_store_t *store)
{
    uint64_t in_file = 0;
    const uint64_t mapped = rr_store_raw(store, RR_AT_STATE);
    atomic_thread_fence(memory_order_acquire);
    const int state = rr_cancel_disable();
    const int error = rr_file_read(&store->file, &in_file, sizeof in_file, RR_AT_STATE);
    rr_cancel_restore(state);
    atomic_thread_fence(memory_order_acquire);
    return error == 0 && rr_le64(in_file) != mapped && rr_store_raw(store, RR_AT_STATE) == mapped;
}

bool rr_store_has_moved_rate_limited(rrmm_store_t *handle, const rr_store_t *store)
{
    const uint32_t now = (uint32_t)rr_os_coarse_clock_ms();
    if (now != handle->checked_tick) {
        handle->checked_tick = now;
        handle->checks = 0;
    }
    if (RR_LIKELY(handle->checks == CHECKS_PER_TICK))
        return false;
    const bool has_moved =
        rr_store_has_moved(handle, store) || (handle->checks == 0 && has_stale_mapping(store));
    handle->checks = has_moved ? 0 : (handle->checks + 1) % (CHECKS_PER_TICK + 1);
    return has_moved;
}

/* An invalid word does not count: it is damage, which a scrub repairs. */
static bool has_other_value(const rr_store_t *store, uint64_t at, uint64_t expected, unsigned shift)
{
    const uint64_t payload = rr_guard_decode(rr_store_raw(store, at), at);
    return payload < RR_GUARD_LIMIT && payload >> shift != expected;
}

/* An upgraded copy of the store has the same seed and size, and may have the same state. */
static bool has_other_format(const rr_store_t *store)
{
    const uint64_t version = rr_guard_decode(rr_store_raw(store, RR_AT_VERSION), RR_AT_VERSION);
    return version < RR_GUARD_LIMIT && (version == RR_STORE_VERSION) != (store->salt_step != 0);
}

/* The state word is not compared after a failed sync, since the kernel may have read an older one
 * back. */
bool rr_store_has_foreign_header(const rr_store_t *store)
{
    return has_other_format(store) || has_other_value(store, RR_AT_SEED, store->seed, 0) ||
           has_other_value(store, RR_AT_SIZE, store->size, 0) ||
           (!store->log.sync_failed && has_other_value(store, RR_AT_STATE, store->log.number, 1));
}
