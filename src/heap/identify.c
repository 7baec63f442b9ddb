/* Finds out what lies at an offset from a caller, which may be stale or belong to another heap. */
#include "heap/internal.h"

int rr_heap_describe(const rrmm_heap_t *heap, uint64_t offset, rr_block_t *block)
{
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);
    if (end >= RR_GUARD_LIMIT)
        return EBADMSG;
    if (!rr_is_block_offset(offset, end))
        return EINVAL;
    const uint64_t header = rr_heap_peek(heap, rr_header_at(offset));
    if (header == 0)
        return ESTALE;
    if (header < RR_HEAP_MIN_BLOCK || header >= rr_header_limit(offset, end))
        return EBADMSG;
    *block = (rr_block_t){.offset = offset,
                          .size = rr_granule_floor(header) - RR_HEAP_WORD,
                          .kind = rr_kind_of(header),
                          .faulty = (header & RR_BLOCK_FAULTY) != 0};
    block->lost = block->kind == RR_BLOCK_RETIRED &&
                  (block->faulty || rr_heap_peek(heap, offset) != rr_granule_floor(header));
    return 0;
}

int rr_heap_trace_held(const rrmm_heap_t *heap, uint64_t offset)
{
    uint64_t at = RR_HEAP_FIRST;
    rr_block_t block = {0};

    for (unsigned steps = 0; at < offset; steps++) {
        if (steps == RR_HEAP_TRACE_BLOCKS || rr_heap_describe(heap, at, &block) != 0)
            return EBADMSG;
        at += block.size + RR_HEAP_WORD;
    }
    if (at == offset)
        return 0;
    return block.lost ? EBADMSG : EINVAL;
}

bool rr_heap_may_be_nested(const rrmm_heap_t *heap, const rr_block_t *block)
{
    const uint64_t at = rr_header_at(block->offset);
    const uint64_t word = rr_heap_raw(heap, at);
    if (rr_guard_decode(word, at) < RR_GUARD_LIMIT)
        return false;
    /* Where the nested heap would start. */
    const uint64_t start = rr_guard_encode(rr_guard_correct(word, at), at) - word;

    return start >= RR_HEAP_FIRST && start < at &&
           rr_guard_load((const unsigned char *)heap + (size_t)start,
                         block->offset + block->size - start) < RR_GUARD_LIMIT;
}

/* The error to return when there is no header at `missing`, which is `block` or the block after it.
 * The word is reported as a fault only if a block is known to start at `block`. */
static int missing_header_error(rrmm_heap_t *heap, uint64_t block, uint64_t missing)
{
    const int error = rr_heap_trace_held(heap, block);
    if (error == EINVAL || (error != 0 && missing == block))
        return error;
    rr_heap_report_lost(heap, rr_header_at(missing));
    return EBADMSG;
}

int rr_heap_identify(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, rr_view_t *view,
                     rr_live_t *live)
{
    if (!rr_view_memory(heap, view))
        return EBADMSG;
    rr_block_t found;
    const int error = rr_heap_describe(heap, block, &found);
    if (error != 0)
        return error == EBADMSG ? missing_header_error(heap, block, block) : error;
    const int traced = rr_heap_may_be_nested(heap, &found) ? rr_heap_trace_held(heap, block) : 0;
    if (traced != 0)
        return traced;
    if (found.lost)
        return EBADMSG;
    if (found.kind == RR_BLOCK_FREE || found.kind == RR_BLOCK_RETIRED)
        return ESTALE;
    if (found.kind != kind)
        return EINVAL;

    const uint64_t next = block + found.size + RR_HEAP_WORD;
    if (rr_heap_peek(heap, rr_header_at(next)) >= rr_header_limit(next, view->end))
        return missing_header_error(heap, block, next);
    live->block = block;
    return rr_get_header(*view, block, &live->header) &&
                   rr_get_header(*view, next, &live->next_header)
               ? 0
               : EBADMSG;
}

size_t rrmm_heap_usable_size(rrmm_heap_t *heap, const void *ptr)
{
    rr_block_t block;

    if (heap == NULL || rr_heap_describe(heap, (uintptr_t)ptr - (uintptr_t)heap, &block) != 0)
        return 0;
    if (rr_heap_may_be_nested(heap, &block)) {
        if (rr_heap_lock(heap) != 0)
            return 0;
        const int traced = rr_heap_trace_held(heap, block.offset);
        rr_heap_unlock(heap);
        if (traced != 0)
            return 0;
    }
    return block.kind == RR_BLOCK_PLAIN ? (size_t)block.size : 0;
}
