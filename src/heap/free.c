/* Freeing a block of a heap in memory. */
#include "heap/internal.h"

int rr_heap_free_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind)
{
    rr_view_t view;
    rr_live_t live;
    const int error = rr_heap_identify(heap, block, kind, &view, &live);

    if (error == 0)
        rr_heap_dispose(&view, &live);
    return error;
}

/* The usual case of rr_heap_free_held: a plain block, whose header and the next are intact. For
 * anything else it returns false, having changed nothing. */
RR_INLINE bool free_intact(rrmm_heap_t *heap, uint64_t block)
{
    const rr_view_t view = {.heap = heap, .end = rr_heap_decode(heap, RR_HEAP_END)};
    if (view.end >= RR_GUARD_LIMIT || !rr_is_block_offset(block, view.end) ||
        rr_heap_needs_slow_path(heap))
        return false;

    const uint64_t header = rr_heap_decode(heap, rr_header_at(block));
    if (header >= rr_header_limit(block, view.end) ||
        (header & (RR_BLOCK_KIND | RR_BLOCK_FAULTY)) != RR_BLOCK_PLAIN)
        return false;
    const uint64_t next = block + rr_granule_floor(header);
    const uint64_t next_header = rr_heap_decode(heap, rr_header_at(next));
    if (next_header >= rr_header_limit(next, view.end))
        return false;

    rr_used_subtract(view, rr_granule_floor(header));
    rr_block_count_add(view, -rr_block_weight(RR_BLOCK_PLAIN));
    const uint64_t merged = rr_release(view, (rr_live_t){block, header, next_header});
    if (RR_UNLIKELY(rr_heap_needs_slow_path(heap)))
        rr_heap_retire_stuck(heap, merged);
    return true;
}

int rrmm_heap_free(rrmm_heap_t *heap, void *ptr)
{
    if (heap == NULL)
        return EINVAL;
    if (ptr == NULL)
        return 0;
    const uint64_t flags = rr_heap_enter(heap);
    if (flags >= RR_HEAP_FLAGS_LIMIT)
        return EBADMSG;
    const uint64_t block = (uintptr_t)ptr - (uintptr_t)heap;
    const int error =
        RR_LIKELY(free_intact(heap, block)) ? 0 : rr_heap_free_held(heap, block, RR_BLOCK_PLAIN);
    rr_heap_leave(heap, flags);
    return error;
}
