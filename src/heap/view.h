/* How the allocator accesses a heap's words: directly in memory, or through a medium. The allocator
 * is written once, on views. Where the compiler can see that a view has no medium, as in
 * rrmm_heap_alloc and rrmm_heap_free, only the code for memory is left.
 *
 * No word is trusted: each is loaded with the bound that keeps its use inside the heap. */
#ifndef RR_HEAP_VIEW_H
#define RR_HEAP_VIEW_H

#include "heap/heap.h"
#include "heap/medium.h"

#include <errno.h>

/* One call's use of a medium. */
typedef struct {
    const rr_medium_t *medium;
    bool damaged; /* so that the call fails even where a heap in memory would carry on */
} rr_access_t;

typedef struct {
    rrmm_heap_t *heap;   /* one of these two */
    rr_access_t *access; /* is NULL */
    uint64_t end;
} rr_view_t;

uint64_t rr_access_load(rr_access_t *access, uint64_t offset, uint64_t limit);
void rr_access_store(rr_access_t *access, uint64_t offset, uint64_t payload);

/* The payload of a word; or `limit` or more, once the damage is reported. */
RR_INLINE uint64_t rr_get(rr_view_t view, uint64_t offset, uint64_t limit)
{
    return view.access != NULL ? rr_access_load(view.access, offset, limit)
                               : rr_heap_load(view.heap, offset, limit);
}

RR_INLINE void rr_put(rr_view_t view, uint64_t offset, uint64_t payload)
{
    if (view.access != NULL)
        rr_access_store(view.access, offset, payload);
    else
        rr_heap_store(view.heap, offset, payload);
}

/* Reports a valid word that contradicts the others, and returns EBADMSG. */
RR_INLINE int rr_contradiction(rr_view_t view, uint64_t offset)
{
    if (view.access != NULL)
        view.access->damaged = true;
    else
        rr_heap_report_lost(view.heap, offset);
    return EBADMSG;
}

/* The slow path of rr_holds. */
RR_COLD bool rr_heap_confirm(rrmm_heap_t *heap, uint64_t offset, uint64_t payload);

/* Whether a word that a link leads to holds this payload; if not, that is reported. After damage a
 * link may lead into a caller's data, so no other word is repaired. */
RR_INLINE bool rr_holds(rr_view_t view, uint64_t offset, uint64_t payload)
{
    if (view.access == NULL)
        return RR_LIKELY(rr_heap_decode(view.heap, offset) == payload) ||
               rr_heap_confirm(view.heap, offset, payload);
    return rr_access_load(view.access, offset, RR_GUARD_LIMIT) == payload ||
           rr_contradiction(view, offset) == 0;
}

/* Makes a view of a heap in memory; false if its end is lost. The caller holds the lock. */
RR_INLINE bool rr_view_memory(rrmm_heap_t *heap, rr_view_t *view)
{
    *view = (rr_view_t){.heap = heap, .end = rr_heap_load(heap, RR_HEAP_END, RR_GUARD_LIMIT)};
    return view->end < RR_GUARD_LIMIT;
}

/* Rounds down to a block's offset or size. This takes the flags off a header, and keeps a corrupt
 * link aligned. */
RR_INLINE uint64_t rr_granule_floor(uint64_t bytes)
{
    return bytes & ~(uint64_t)(RR_HEAP_GRANULE - 1);
}

RR_INLINE rr_block_kind_t rr_kind_of(uint64_t header)
{
    return (rr_block_kind_t)(header & RR_BLOCK_KIND);
}

/* Whether a block may start here. The sentinel does not count. */
RR_INLINE bool rr_is_block_offset(uint64_t block, uint64_t end)
{
    return block % RR_HEAP_GRANULE == 0 && block >= RR_HEAP_FIRST && block < end;
}

/* Whether the buffer's size agrees with its end. */
RR_INLINE bool rr_is_size(uint64_t size, uint64_t end)
{
    return size < RR_GUARD_LIMIT && size >= end && size - end < RR_HEAP_MIN_BLOCK;
}

/* Where the words of a block are. A block's `next` is at its own offset. */

RR_INLINE uint64_t rr_header_at(uint64_t block)
{
    return block - RR_HEAP_WORD;
}

RR_INLINE uint64_t rr_back_at(uint64_t block)
{
    return block + RR_HEAP_WORD;
}

RR_INLINE uint64_t rr_footer_before(uint64_t block)
{
    return block - 2 * (uint64_t)RR_HEAP_WORD;
}

/* The header of a block that ends inside the heap is below this. */
RR_INLINE uint64_t rr_header_limit(uint64_t block, uint64_t end)
{
    return end - block + RR_HEAP_GRANULE;
}

/* Loads the header of a block or of the sentinel; false if it is damaged. */
RR_INLINE bool rr_get_header(rr_view_t view, uint64_t block, uint64_t *header)
{
    const uint64_t limit = rr_header_limit(block, view.end);
    *header = rr_get(view, rr_header_at(block), limit);
    return *header < limit;
}

#endif
