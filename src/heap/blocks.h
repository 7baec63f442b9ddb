/* The core of the allocator: choosing, splitting and merging blocks. Nothing here loops.
 *
 * A new header is stored before the old one shrinks, and a merged header before the old ones are
 * erased, so that the headers form a chain at every instant. */
#ifndef RR_HEAP_BLOCKS_H
#define RR_HEAP_BLOCKS_H

#include "heap/lists.h"

/* The part of a free block to allocate. The gap before it is 0, or large enough for a block. */
typedef struct {
    uint64_t block, size; /* of the free block */
    uint64_t gap, need;   /* the part is `need` bytes, `gap` bytes in */
} rr_part_t;

/* A live block, with its header and the next one, both checked. */
typedef struct {
    uint64_t block, header, next_header;
} rr_live_t;

/* The size of the block for a payload below RR_GUARD_LIMIT. */
RR_INLINE uint64_t rr_block_size_for(uint64_t payload)
{
    const uint64_t size = rr_granule_floor(payload + RR_HEAP_WORD + RR_HEAP_GRANULE - 1);
    return size < RR_HEAP_MIN_BLOCK ? RR_HEAP_MIN_BLOCK : size;
}

RR_INLINE bool rr_is_free(uint64_t header)
{
    return rr_kind_of(header) == RR_BLOCK_FREE && header >= RR_HEAP_MIN_BLOCK;
}

/* An uncorrectable count is left as it is, and does not fail the allocation. */
RR_INLINE void rr_used_add(rr_view_t view, uint64_t size)
{
    uint64_t used = rr_get(view, RR_HEAP_USED, view.end);
    if (used >= view.end)
        return;
    used += size;
    rr_put(view, RR_HEAP_USED, used);
    if (rr_get(view, RR_HEAP_PEAK, view.end) < used)
        rr_put(view, RR_HEAP_PEAK, used);
}

RR_INLINE void rr_used_subtract(rr_view_t view, uint64_t size)
{
    const uint64_t used = rr_get(view, RR_HEAP_USED, view.end);
    if (used < view.end)
        rr_put(view, RR_HEAP_USED, used - size);
}

/* Adds to the weighted count of blocks in use. A guarded word is linear in its payload, so this
 * need not decode it; a damaged one stays damaged, for a recount to replace. */
RR_INLINE void rr_block_count_add(rr_view_t view, int64_t blocks)
{
    if (view.access != NULL)
        return;
    _Atomic uint64_t *const word = rr_heap_word(view.heap, RR_HEAP_BLOCK_COUNT);
    const uint64_t change = (uint64_t)blocks * RR_GUARD_MULTIPLIER;
#if defined(__x86_64__) && defined(__LP64__)
    __asm__ volatile("addq %1, %0" : "+m"(*word) : "r"(change)); /* compilers take twice as long */
#else
    /* Relaxed, and in two steps: it is written only under the lock. */
    atomic_store_explicit(word, atomic_load_explicit(word, memory_order_relaxed) + change,
                          memory_order_relaxed);
#endif
}

/* Clears a header's RR_BLOCK_AFTER_FREE. */
RR_INLINE void rr_clear_after_free(rr_view_t view, uint64_t block)
{
    uint64_t header;
    if (rr_get_header(view, block, &header))
        rr_put(view, rr_header_at(block), header & ~(uint64_t)RR_BLOCK_AFTER_FREE);
}

RR_INLINE uint64_t rr_cursor_limit(rr_view_t view)
{
    return view.end + 1;
}

/* Moves the scrub cursor, and resets its position within the block. */
RR_INLINE void rr_heap_set_cursor(rrmm_heap_t *heap, uint64_t cursor)
{
    rr_heap_store(heap, RR_HEAP_CURSOR, cursor);
    rr_heap_store(heap, RR_HEAP_POSITION, 0);
}

/* Moves the scrub cursor out of a range whose headers are being merged away. It moves forward, so
 * that no pattern of calls can keep a pass from ending; the words that it skips have just been
 * written. */
RR_INLINE void rr_evict_cursor(rr_view_t view, uint64_t block, uint64_t size)
{
    if (view.access == NULL &&
        RR_UNLIKELY(rr_get(view, RR_HEAP_CURSOR, rr_cursor_limit(view)) - block < size))
        rr_heap_set_cursor(view.heap, block + size);
}

/* Sets the gap that puts the part at the wanted end and alignment; false if none does. */
RR_INLINE bool rr_part_place(rr_view_t view, const rr_request_t *request, rr_part_t *part)
{
    if (part->size < part->need)
        return false;
    const uint64_t slack = part->size - part->need;
    if (request->alignment <= RR_HEAP_GRANULE) {
        part->gap = request->transient && slack >= RR_HEAP_MIN_BLOCK ? slack : 0;
        return true;
    }
    const uint64_t address = (uintptr_t)view.heap + part->block + request->skew;
    const uint64_t mask = request->alignment - 1;

    /* With too little slack, the transient case wraps around and fails the test below. */
    part->gap = request->transient ? slack - ((address + slack) & mask) : -address & mask;
    if (part->gap == RR_HEAP_GRANULE)
        part->gap += request->alignment;
    return part->gap <= slack;
}

/* Tries the first block of a list: 0, ENOMEM or EBADMSG. */
RR_INLINE int rr_part_try(rr_view_t view, const rr_request_t *request, size_t list, rr_part_t *part)
{
    uint64_t header;
    const uint64_t first = rr_get(view, rr_head_at(list), view.end);
    if (first >= view.end)
        return EBADMSG;
    part->block = rr_granule_floor(first);
    if (part->block == 0)
        return ENOMEM;
    if (!rr_get_header(view, part->block, &header))
        return EBADMSG;
    if (RR_UNLIKELY((header & RR_BLOCK_FLAGS) != RR_BLOCK_FREE))
        return rr_contradiction(view, rr_header_at(part->block));
    part->size = header;
    return rr_part_place(view, request, part) ? 0 : ENOMEM;
}

/* Turns the part into a block, and frees the remainder on each side. The free block must be off its
 * list. A remainder too small for a block is added to `need`. */
RR_INLINE void rr_part_split(rr_view_t view, rr_part_t *part, rr_block_kind_t kind)
{
    const uint64_t block = part->block + part->gap;
    const uint64_t rest = part->size - part->gap - part->need;

    if (rest >= RR_HEAP_MIN_BLOCK) {
        rr_list_add(view, block + part->need, rest);
    } else {
        part->need += rest;
        rr_clear_after_free(view, block + part->need);
    }
    rr_put(view, rr_header_at(block),
           part->need | kind | (part->gap != 0 ? RR_BLOCK_AFTER_FREE : 0U));
    if (part->gap != 0)
        rr_list_add(view, part->block, part->gap);
}

/* Allocates a part that rr_part_try found on this list: 0 or EBADMSG. */
RR_INLINE int rr_part_take(rr_view_t view, rr_part_t *part, size_t list, rr_block_kind_t kind,
                           uint64_t *block)
{
    if (!rr_list_unlink(view, part->block, rr_head_at(list)))
        return EBADMSG;
    rr_part_split(view, part, kind);
    rr_used_add(view, part->need);
    rr_block_count_add(view, rr_block_weight(kind));
    *block = part->block + part->gap;
    return 0;
}

/* Allocates: 0, or ENOMEM or EBADMSG with nothing changed.
 *
 * Every block of a higher class than the request's is large enough. The first block of its own
 * class is tried before those, so that a block just freed serves the same request again. */
RR_INLINE int rr_take(rr_view_t view, const rr_request_t *request, uint64_t *block)
{
    if (request->size >= view.end - RR_HEAP_FIRST)
        return ENOMEM;
    rr_part_t part = {.need = rr_block_size_for(request->size)};
    size_t list = rr_heap_class(part.need);
    int error = rr_part_try(view, request, list, &part);

    if (error == ENOMEM && request->alignment > RR_HEAP_GRANULE) {
        /* The next larger block may happen to fit. Failing that, allow for the widest gap. */
        const uint64_t padded = part.need + request->alignment + RR_HEAP_GRANULE;
        list++;
        error = rr_list_find(view, &list);
        if (error == 0)
            error = rr_part_try(view, request, list, &part);
        if (error == ENOMEM) {
            list = rr_heap_class(padded < view.end ? padded : view.end - RR_HEAP_FIRST);
            error = rr_part_try(view, request, list, &part);
        }
    }
    if (error == ENOMEM) {
        list++;
        error = rr_list_find(view, &list);
        if (error == 0)
            error = rr_part_try(view, request, list, &part);
    }
    return error != 0 ? error : rr_part_take(view, &part, list, request->kind, block);
}

/* Takes the free block before this one off its list, and returns its size; 0 if it is damaged. */
RR_INLINE uint64_t rr_remove_previous(rr_view_t view, uint64_t block)
{
    const uint64_t limit = block - RR_HEAP_FIRST + 1;
    const uint64_t footer = rr_get(view, rr_footer_before(block), limit);
    if (footer >= limit)
        return 0;
    const uint64_t size = rr_granule_floor(footer);
    const uint64_t header = rr_get(view, rr_header_at(block - size), view.end);
    if (RR_LIKELY(header == size))
        return rr_list_remove(view, block - size) ? size : 0;
    if (header >= view.end) /* this block is losing RR_BLOCK_AFTER_FREE */
        rr_put(view, rr_footer_before(block), size | RR_FOOTER_DAMAGED);
    else
        rr_contradiction(view, rr_footer_before(block));
    return 0;
}

/* Frees a block, leaving the count of used bytes to the caller, and returns the free block that now
 * holds it. A damaged neighbour is reported and left unmerged. */
RR_INLINE uint64_t rr_release(rr_view_t view, rr_live_t live)
{
    const uint64_t next = live.block + rr_granule_floor(live.header);
    uint64_t start = live.block;
    uint64_t stop = next;

    if (rr_is_free(live.next_header) && rr_list_remove(view, next))
        stop += rr_granule_floor(live.next_header);
    else
        rr_put(view, rr_header_at(next), live.next_header | RR_BLOCK_AFTER_FREE);
    if ((live.header & RR_BLOCK_AFTER_FREE) != 0)
        start -= rr_remove_previous(view, live.block);

    rr_put_tags(view, start, stop - start);
    if (start != live.block)
        rr_put(view, rr_header_at(live.block), 0);
    if (stop != next)
        rr_put(view, rr_header_at(next), 0);
    rr_evict_cursor(view, start, stop - start);
    rr_list_push(view, start, stop - start);
    return start;
}

/* Out-of-line rr_take and rr_release, for callers off the fast paths. */
int rr_view_take(const rr_view_t *view, const rr_request_t *request, uint64_t *block);
uint64_t rr_view_release(const rr_view_t *view, const rr_live_t *live);

/* Rebuilds a heap of `size` bytes around the blocks that are kept, trusting no old word; see
 * rr_medium_rebuild_begin. Only the lists, the bitmaps and the totals of the control block are
 * stored. The view's end is not used. `header` is a block's size and flags. */
void rr_rebuild_begin(const rr_view_t *view, rr_rebuild_t *rebuild, uint64_t size);
void rr_rebuild_keep(const rr_view_t *view, rr_rebuild_t *rebuild, uint64_t block, uint64_t header);
void rr_rebuild_finish(const rr_view_t *view, rr_rebuild_t *rebuild);

/* Makes an empty heap of `size` bytes, with these flags. The view's end is not used. */
void rr_view_format(const rr_view_t *view, uint64_t size, unsigned flags);

/* Grows a heap to `size` bytes, which the caller has checked: 0, or EBADMSG and no change. */
int rr_view_extend(const rr_view_t *view, uint64_t size);

/* Resizes a live block in place: 0, or ENOMEM or EBADMSG with nothing changed. */
int rr_view_resize(const rr_view_t *view, const rr_live_t *live, uint64_t payload);

#endif
