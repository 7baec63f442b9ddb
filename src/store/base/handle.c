/* Keeps an open store's own state safe from a flipped bit. */
#include "store/base/handle.h"

#include <string.h>

_Static_assert(RR_FACTS_SIZE % sizeof(size_t) == 0 && sizeof(rr_progress_t) % sizeof(size_t) == 0 &&
                   sizeof(rr_file_name_t) % sizeof(size_t) == 0,
               "copies are compared by words");

/* Threads that repair the facts at once all store the same bytes. */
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
    rr_copies_save(handle->facts, store, RR_FACTS_SIZE);
    rr_copies_save(handle->watched, store, RR_FACTS_SIZE);
    rr_copies_save(handle->progress, &store->log, sizeof store->log);
    rr_turn_init(&handle->turn);
    rr_handle_count(handle, store);
}

void rr_handle_scrub(rrmm_store_t *handle)
{
    uint8_t facts[RR_FACTS_SIZE];
    rr_file_name_t name;
    rr_copies_vote(facts, handle->facts, sizeof facts);
    rr_copies_vote(&name, handle->name, sizeof name);
}

void rr_handle_count(rrmm_store_t *handle, const rr_store_t *store)
{
    /* Relaxed: they are only counts. */
    atomic_fetch_add_explicit(&handle->corrected, store->corrected, memory_order_relaxed);
    atomic_fetch_add_explicit(&handle->uncorrectable, store->uncorrectable, memory_order_relaxed);
}

void rr_store_take_turn(rr_store_t *store)
{
    /* A wait may have been long. */
    if (rr_turn_take(&store->handle->turn))
        rr_copies_load(store, store->handle->facts, RR_FACTS_SIZE);
    rr_copies_load(&store->log, store->handle->progress, sizeof store->log);
}

void rr_store_end_turn(rr_store_t *store)
{
    rr_copies_save(store->handle->progress, &store->log, sizeof store->log);
    rr_turn_end(&store->handle->turn);
}
