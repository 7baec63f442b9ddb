/*
 * A store is mapped without readahead, so that a get reads only the pages that it needs. These turn
 * it on while many pages in a row are being used: during a scan, during a run of values that follow
 * each other in the file, and once the program has a large plain block.
 */
#ifndef RR_STORE_READAHEAD_H
#define RR_STORE_READAHEAD_H

#include "store/base/handle.h"

enum {
    RR_READAHEAD_MIN = 128 << 10, /* consecutive bytes; the kernel's default window */
    RR_READAHEAD_GAP = 1024       /* between two values of a run: room for an entry */
};

/* Call these around work on a large part of the store. Scans may nest, and overlap with those of
 * other threads. In a mapping that is not a handle's, a scan lasts as long as the mapping. */
void rr_store_begin_scan(const rr_store_t *store);
void rr_store_end_scan(const rr_store_t *store);

/* Sets readahead from the count of scans, in a mapping that a handle has just taken over. */
void rr_store_reset_readahead(const rr_store_t *store);

/* Call this before returning a plain block. The program may scan a large one at any time. */
void rr_store_expect_block(const rr_store_t *store, uint64_t size);

void rr_store_update_run(const rr_store_t *store, bool follows, size_t size);

/* Call these around reading or writing a value's body. */
RR_INLINE void rr_store_begin_value(const rr_store_t *store, uint64_t body, size_t size)
{
    rr_readahead_t *state = store->readahead;
    if (RR_UNLIKELY(size >= RR_READAHEAD_MIN))
        rr_store_begin_scan(store);
    if (state == NULL)
        return;
    const size_t gap = (size_t)body - atomic_load_explicit(&state->run_end, memory_order_relaxed);
    atomic_store_explicit(&state->run_end, (size_t)body + size, memory_order_relaxed);
    if (gap <= RR_READAHEAD_GAP || atomic_load_explicit(&state->run, memory_order_relaxed) != 0)
        rr_store_update_run(store, gap <= RR_READAHEAD_GAP, gap + size);
}

RR_INLINE void rr_store_end_value(const rr_store_t *store, size_t size)
{
    if (RR_UNLIKELY(size >= RR_READAHEAD_MIN))
        rr_store_end_scan(store);
}

#endif
