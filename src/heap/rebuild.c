/* Rebuilds a heap around the blocks that are in use, in memory or on a medium. Everything else
 * follows from those: the free blocks, their lists and bitmaps, and the totals. Formatting is a
 * rebuild that keeps no block. */
#include "heap/internal.h"

static rr_view_t view_of(const rr_view_t *view, const rr_rebuild_t *rebuild)
{
    return (rr_view_t){view->heap, view->access, rr_granule_floor(rebuild->size)};
}

void rr_rebuild_begin(const rr_view_t *view, rr_rebuild_t *rebuild, uint64_t size)
{
    *rebuild = (rr_rebuild_t){.size = size, .block = RR_HEAP_FIRST};
    rr_put(*view, RR_HEAP_END, rr_granule_floor(size));
    rr_put(*view, RR_HEAP_SIZE, size);
    for (uint64_t offset = RR_HEAP_SUMMARY; offset < RR_HEAP_CONTROL_SIZE; offset += RR_HEAP_WORD)
        rr_put(*view, offset, 0);
}

/* Stores the last block that was kept, and frees what lies between it and `next`; if that is too
 * small for a block, it is added to the kept one. Returns the flag for the header of `next`. */
static uint64_t finish_previous(rr_view_t view, rr_rebuild_t *rebuild, uint64_t next)
{
    const uint64_t start = rebuild->block + rr_granule_floor(rebuild->header);
    const bool frees = next - start >= RR_HEAP_MIN_BLOCK;

    if (frees)
        rr_list_add(view, start, next - start);
    if (rebuild->header != 0) {
        const uint64_t header = rebuild->header + (frees ? 0 : next - start);

        rr_put(view, rr_header_at(rebuild->block), header);
        if (rr_kind_of(header) == RR_BLOCK_RETIRED) {
            rebuild->retired += rr_granule_floor(header);
        } else {
            rebuild->used += rr_granule_floor(header);
            rebuild->block_count += (uint64_t)rr_block_weight(rr_kind_of(header));
        }
    }
    return frees ? RR_BLOCK_AFTER_FREE : 0;
}

void rr_rebuild_keep(const rr_view_t *view, rr_rebuild_t *rebuild, uint64_t block, uint64_t header)
{
    const uint64_t after_free = finish_previous(view_of(view, rebuild), rebuild, block);

    rebuild->block = block;
    rebuild->header = (header & ~(uint64_t)RR_BLOCK_AFTER_FREE) | after_free;
}

void rr_rebuild_finish(const rr_view_t *view, rr_rebuild_t *rebuild)
{
    const rr_view_t whole = view_of(view, rebuild);

    rr_put(whole, rr_header_at(whole.end),
           RR_BLOCK_RETIRED | finish_previous(whole, rebuild, whole.end));
    rr_put(whole, RR_HEAP_USED, rebuild->used);
    if (rr_get(whole, RR_HEAP_PEAK, whole.end) < rebuild->used)
        rr_put(whole, RR_HEAP_PEAK, rebuild->used);
    rr_put(whole, RR_HEAP_RETIRED, rebuild->retired);
    rr_block_count_add(whole, (int64_t)rebuild->block_count);
    rr_put(whole, RR_HEAP_SIGNATURE, RR_HEAP_MAGIC);
}

void rr_view_format(const rr_view_t *view, uint64_t size, unsigned flags)
{
    rr_rebuild_t rebuild;

    for (uint64_t offset = RR_HEAP_SIGNATURE; offset < RR_HEAP_SUMMARY; offset += RR_HEAP_WORD)
        rr_put(*view, offset, offset == RR_HEAP_FLAGS || offset == RR_HEAP_BACKUP ? flags : 0);
    if (view->access == NULL)
        rr_lock_init(rr_heap_lock_of(view->heap));
    rr_rebuild_begin(view, &rebuild, size);
    rr_rebuild_finish(view, &rebuild);
}
