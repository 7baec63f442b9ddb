/* The free lists and their two levels of bitmaps. Nothing here loops.
 *
 * Once a change has begun it cannot fail. An uncorrectable bitmap is left as it is, an
 * uncorrectable head starts a new list, and a list is cut at a link whose target does not point
 * back. Blocks that are cut off cannot be allocated until a scrub. A link is written through only
 * if its target points back, and every change invalidates the pairs of links that it makes stale,
 * so no block in use is ever overwritten. */
#ifndef RR_HEAP_LISTS_H
#define RR_HEAP_LISTS_H

#include "heap/view.h"

#define RR_MAP_LIMIT     (UINT64_C(1) << RR_HEAP_MAP_BITS)
#define RR_SUMMARY_LIMIT (UINT64_C(1) << RR_HEAP_MAPS)

RR_INLINE uint64_t rr_head_at(size_t list)
{
    return RR_HEAP_HEAD + (uint64_t)list * RR_HEAP_WORD;
}

RR_INLINE uint64_t rr_map_at(size_t map)
{
    return RR_HEAP_MAP + (uint64_t)map * RR_HEAP_WORD;
}

RR_INLINE uint32_t rr_with_bit(uint64_t bits, size_t place, bool set)
{
    const uint32_t bit = UINT32_C(1) << place % RR_HEAP_MAP_BITS;
    return set ? (uint32_t)bits | bit : (uint32_t)bits & ~bit;
}

/* Updates the bitmaps for a list that has become non-empty or empty. */
RR_INLINE void rr_list_mark(rr_view_t view, size_t list, bool filled)
{
    const size_t map = list / RR_HEAP_MAP_BITS;
    const uint64_t before = rr_get(view, rr_map_at(map), RR_MAP_LIMIT);
    if (before >= RR_MAP_LIMIT)
        return;
    const uint64_t after = rr_with_bit(before, list, filled);
    rr_put(view, rr_map_at(map), after);
    if ((filled ? before : after) != 0)
        return;
    const uint64_t summary = rr_get(view, RR_HEAP_SUMMARY, RR_SUMMARY_LIMIT);
    if (summary < RR_SUMMARY_LIMIT)
        rr_put(view, RR_HEAP_SUMMARY, rr_with_bit(summary, map, filled));
}

/* Finds the first list from `*list` on that has a block: 0, ENOMEM or EBADMSG. */
RR_INLINE int rr_list_find(rr_view_t view, size_t *list)
{
    size_t map = *list / RR_HEAP_MAP_BITS;
    uint64_t bits = rr_get(view, rr_map_at(map), RR_MAP_LIMIT);
    if (bits >= RR_MAP_LIMIT)
        return EBADMSG;
    bits >>= *list % RR_HEAP_MAP_BITS;
    if (bits == 0) {
        uint64_t summary = rr_get(view, RR_HEAP_SUMMARY, RR_SUMMARY_LIMIT);
        if (summary >= RR_SUMMARY_LIMIT)
            return EBADMSG;
        summary >>= ++map;
        if (summary == 0)
            return ENOMEM;
        map += (unsigned)__builtin_ctz((uint32_t)summary);
        bits = rr_get(view, rr_map_at(map), RR_MAP_LIMIT);
        if (bits >= RR_MAP_LIMIT)
            return EBADMSG;
        if (bits == 0)
            return rr_contradiction(view, rr_map_at(map));
        *list = map * RR_HEAP_MAP_BITS;
    }
    *list += (unsigned)__builtin_ctz((uint32_t)bits);
    return 0;
}

/* Writes the header and footer of a free block. */
RR_INLINE void rr_put_tags(rr_view_t view, uint64_t block, uint64_t size)
{
    rr_put(view, rr_header_at(block), size | RR_BLOCK_FREE);
    rr_put(view, rr_footer_before(block + size), size);
}

/* Puts a free block first on its list. */
RR_INLINE void rr_list_push(rr_view_t view, uint64_t block, uint64_t size)
{
    const size_t list = rr_heap_class(size);
    const uint64_t head = rr_head_at(list);
    const uint64_t first = rr_get(view, head, view.end);
    const uint64_t next = rr_granule_floor(first);

    if (first != 0 && RR_LIKELY(first < view.end && rr_holds(view, rr_back_at(next), head))) {
        rr_put(view, block, next);
        rr_put(view, rr_back_at(block), head);
        rr_put(view, head, block);
        rr_put(view, rr_back_at(next), block);
        return;
    }
    rr_put(view, block, 0);
    rr_put(view, rr_back_at(block), head);
    rr_put(view, head, block);
    rr_list_mark(view, list, true);
}

RR_INLINE void rr_list_add(rr_view_t view, uint64_t block, uint64_t size)
{
    rr_put_tags(view, block, size);
    rr_list_push(view, block, size);
}

/* Takes a free block, to which the word at `back` points, off its list. False, with nothing
 * changed, if its link is damaged. */
RR_INLINE bool rr_list_unlink(rr_view_t view, uint64_t block, uint64_t back)
{
    uint64_t next = rr_get(view, block, view.end);
    if (next >= view.end)
        return false;
    if (next != 0 && RR_LIKELY(rr_holds(view, rr_back_at(rr_granule_floor(next)), block))) {
        next = rr_granule_floor(next);
        rr_put(view, back, next);
        rr_put(view, rr_back_at(next), back);
        return true;
    }
    rr_put(view, back, 0);
    if (back - RR_HEAP_HEAD < RR_HEAP_CONTROL_SIZE - RR_HEAP_HEAD)
        rr_list_mark(view, (size_t)((back - RR_HEAP_HEAD) / RR_HEAP_WORD), false);
    return true;
}

/* The same for a block anywhere on its list. */
RR_INLINE bool rr_list_remove(rr_view_t view, uint64_t block)
{
    uint64_t back = rr_get(view, rr_back_at(block), view.end);
    if (back >= view.end)
        return false;
    back &= ~(uint64_t)(RR_HEAP_WORD - 1);
    return rr_holds(view, back, block) && rr_list_unlink(view, block, back);
}

#endif
