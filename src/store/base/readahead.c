/* Keeps readahead on while at least one scan is in progress. */
#include "store/base/readahead.h"

void rr_store_begin_scan(const rr_store_t *store)
{
    if (store->readahead == NULL ||
        atomic_fetch_add_explicit(&store->readahead->scans, 1, memory_order_relaxed) == 0)
        rr_file_set_readahead(&store->file, true);
}

void rr_store_end_scan(const rr_store_t *store)
{
    if (store->readahead != NULL &&
        atomic_fetch_sub_explicit(&store->readahead->scans, 1, memory_order_relaxed) == 1)
        rr_file_set_readahead(&store->file, false);
}

void rr_store_reset_readahead(const rr_store_t *store)
{
    rr_file_set_readahead(
        &store->file, atomic_load_explicit(&store->readahead->scans, memory_order_relaxed) != 0);
}

/* A set flag counts as one scan in progress. */
static void set_scan_flag(const rr_store_t *store, atomic_uint *flag, bool holds)
{
    if (atomic_load_explicit(flag, memory_order_relaxed) == holds ||
        atomic_exchange_explicit(flag, holds, memory_order_relaxed) == holds)
        return;
    if (holds)
        rr_store_begin_scan(store);
    else
        rr_store_end_scan(store);
}

void rr_store_expect_block(const rr_store_t *store, uint64_t size)
{
    if (size >= RR_READAHEAD_MIN)
        set_scan_flag(store, &store->readahead->has_block, true);
}

void rr_store_update_run(const rr_store_t *store, bool follows, size_t size)
{
    rr_readahead_t *state = store->readahead;
    const size_t run = follows ? atomic_load_explicit(&state->run, memory_order_relaxed) + size : 0;
    atomic_store_explicit(&state->run, run, memory_order_relaxed);
    set_scan_flag(store, &state->has_run, run >= RR_READAHEAD_MIN);
}
