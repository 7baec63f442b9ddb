/* Protects the fields of an open store from bit flips. */
#include "store/base/handle.h"

#include <string.h>

_Static_assert(RR_FIXED_SIZE % sizeof(size_t) == 0 &&
                   sizeof(rr_log_state_t) % sizeof(size_t) == 0 &&
                   sizeof(rr_file_name_t) % sizeof(size_t) == 0,
               "copies are compared by words");

/* Threads that repair the same copies concurrently all store the same bytes. */
void rr_copies_vote(void *to, void *copies, size_t size)
{
    uint8_t *first = copies, *second = first + size, *third = second + size;
    for (size_t i = 0; i < size; i++) {
        const uint8_t a = first[i], b = second[i], c = third[i];
        const uint8_t majority = (uint8_t)rr_majority(a, b, c);
        if (a != b || b != c)
            first[i] = second[i] = third[i] = majority;
        ((uint8_t *)to)[i] = majority;
    }
}

void rr_handle_init(rrmm_store_t *handle, const rr_store_t *store, const char *path)
{
    rr_file_name_t name;
    rr_file_name_init(&name, &store->file, path);
    memset(handle, 0, sizeof *handle);
    rr_copies_save(handle->name, &name, sizeof name);
    rr_copies_save(handle->fixed, store, RR_FIXED_SIZE);
    rr_copies_save(handle->live_fixed, store, RR_FIXED_SIZE);
    rr_copies_save(handle->log_state, &store->log, sizeof store->log);
    rr_ticket_lock_init(&handle->write_lock);
    rr_handle_count_faults(handle, store);
}

void rr_handle_scrub(rrmm_store_t *handle)
{
    uint8_t fixed[RR_FIXED_SIZE];
    rr_file_name_t name;
    rr_copies_vote(fixed, handle->fixed, sizeof fixed);
    rr_copies_vote(&name, handle->name, sizeof name);
}

void rr_handle_count_faults(rrmm_store_t *handle, const rr_store_t *store)
{
    /* Relaxed: they are only counters. */
    atomic_fetch_add_explicit(&handle->corrected, store->corrected, memory_order_relaxed);
    atomic_fetch_add_explicit(&handle->uncorrectable, store->uncorrectable, memory_order_relaxed);
}

void rr_store_acquire_write_lock(rr_store_t *store)
{
    /* After a wait, which may have been long, reload the fixed fields. */
    if (rr_ticket_lock_acquire(&store->handle->write_lock))
        rr_copies_load(store, store->handle->fixed, RR_FIXED_SIZE);
    rr_copies_load(&store->log, store->handle->log_state, sizeof store->log);
}

void rr_store_release_write_lock(rr_store_t *store)
{
    rr_copies_save(store->handle->log_state, &store->log, sizeof store->log);
    rr_ticket_lock_release(&store->handle->write_lock);
}
