/* Splits one block into a batch, and joins a batch into one block. The headers form a chain at
 * every instant, as in blocks.h. */
#include "heap/batch.h"

#include "heap/internal.h"

/* The search of rr_take, for the usual alignment. */
RR_INLINE bool find_part(rr_view_t view, rr_part_t *part, size_t *list)
{
    const rr_request_t request = {.kind = RR_BLOCK_PLAIN};

    *list = rr_heap_class(part->need);
    const int error = rr_part_try(view, &request, *list, part);
    if (error != ENOMEM)
        return error == 0;
    ++*list;
    return rr_list_find(view, list) == 0 && rr_part_try(view, &request, *list, part) == 0;
}

/* `bytes` / `size`, which is less than `limit`. On some processors `/` is a call, which a
 * freestanding build cannot make. */
RR_INLINE size_t small_quotient(uint64_t bytes, uint64_t size, size_t limit)
{
    size_t quotient = 0;

    for (size_t bit = (size_t)1 << rr_log2(limit); bit != 0; bit >>= 1)
        if ((quotient + bit) * size <= bytes)
            quotient += bit;
    return quotient;
}

size_t rr_heap_alloc_batch(rrmm_heap_t *heap, uint64_t size, size_t most, uint64_t *first)
{
    rr_view_t view;
    rr_part_t part = {.need = size};
    size_t list;
    if (rr_heap_needs_slow_path(heap) || !rr_view_memory(heap, &view) ||
        !find_part(view, &part, &list))
        return 0;

    size_t count = part.size >= most * size ? most : small_quotient(part.size, size, most);
    if (count > 1 && part.size - count * size == RR_HEAP_GRANULE) /* the last would absorb it */
        count--;
    part.need = count * size;
    uint64_t start;
    if (rr_part_take(view, &part, list, RR_BLOCK_PLAIN, &start) != 0)
        return 0;
    if (RR_UNLIKELY(rr_heap_needs_slow_path(heap))) { /* a repair has just met a stuck bit */
        (void)rr_heap_free_held(heap, start, RR_BLOCK_PLAIN);
        return 0;
    }
    if (count > 1) {
        for (uint64_t block = start + part.need; block != start;)
            rr_put(view, rr_header_at(block -= size), size | RR_BLOCK_PLAIN);
        rr_block_count_add(view, (int64_t)count - 1);
    }
    *first = start;
    return count;
}

bool rr_heap_join(rrmm_heap_t *heap, uint64_t first, uint64_t size, size_t count)
{
    const rr_view_t view = {.heap = heap, .end = RR_GUARD_LIMIT - 1};
    const uint64_t total = count * size, start = rr_header_at(first), stop = start + total;
    const uint64_t header = rr_heap_decode(heap, start);
    const uint64_t expected = rr_guard_encode(size | RR_BLOCK_PLAIN, 0); /* less its own offset */

    if (rr_heap_needs_slow_path(heap) ||
        (header & ~(uint64_t)RR_BLOCK_AFTER_FREE) != (size | RR_BLOCK_PLAIN))
        return false;
    for (uint64_t at = start + size; at != stop; at += size)
        if (rr_heap_raw(heap, at) != expected + at)
            return false;
    rr_put(view, start, header - size + total);
    for (uint64_t at = start + size; at != stop; at += size)
        rr_put(view, at, 0);
    rr_block_count_add(view, 1 - (int64_t)count);
    rr_evict_cursor(view, first, total);
    return true;
}

bool rr_heap_has_block_above(rrmm_heap_t *heap, uint64_t size)
{
    size_t list = rr_heap_class(size) + 1;

    return rr_list_find((rr_view_t){.heap = heap}, &list) == 0;
}
