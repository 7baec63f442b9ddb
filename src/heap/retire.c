/* Takes memory with a stuck bit out of use.
 *
 * A repair that does not hold may come in the middle of any change, or without the lock, so it only
 * notes the word in RR_HEAP_BAD_CELL. Alloc, free, resize and scrub then settle the matter if the
 * word is in the block that they have at hand. */
#include "heap/internal.h"

/* The block's first word tells it from one whose headers were lost. */
static void note_retired(rr_view_t view, uint64_t block, uint64_t size)
{
    rr_put(view, block, size);
    rr_evict_cursor(view, block, size);
    rr_heap_count_retired(view, block, size);
}

/* The waiting word, if it is in [from, to); or else 0. */
static uint64_t bad_cell_in(rrmm_heap_t *heap, uint64_t from, uint64_t to)
{
    const uint64_t cell = rr_heap_load(heap, RR_HEAP_BAD_CELL, RR_GUARD_LIMIT);
    if (cell >= RR_GUARD_LIMIT)
        rr_heap_store(heap, RR_HEAP_BAD_CELL, rr_heap_no_cell(heap));
    return cell >= from && cell < to ? cell : 0;
}

/* Retires the least of a free block that takes in the word. */
static void carve(rr_view_t view, uint64_t block, uint64_t size, uint64_t cell)
{
    rr_part_t part = {.block = block, .size = size, .need = RR_HEAP_MIN_BLOCK};

    part.gap = cell > block ? rr_grains(cell - block) : 0;
    if (part.gap > size - part.need)
        part.gap = size - part.need;
    if (part.gap < RR_HEAP_MIN_BLOCK) {
        part.need += part.gap;
        part.gap = 0;
    }
    if (rr_list_remove(view, block)) {
        rr_part_split(view, &part, RR_BLOCK_RETIRED);
        note_retired(view, block + part.gap, part.need);
    }
}

void rr_heap_settle(rrmm_heap_t *heap, uint64_t block)
{
    rr_view_t view;
    rr_block_t found;
    if (!rr_view_memory(heap, &view) || rr_heap_describe(heap, block, &found) != 0)
        return;
    const uint64_t cell = bad_cell_in(heap, rr_header_at(block), block + found.size);
    if (cell == 0)
        return;
    /* The stuck header of a live block will be met again when the block is freed. */
    if (found.kind == RR_BLOCK_FREE)
        carve(view, block, found.size + RR_HEAP_WORD, cell);
    else if (found.kind != RR_BLOCK_RETIRED && cell >= block)
        rr_heap_mark_faulty_held(heap, block, found.kind);
    rr_heap_store(heap, RR_HEAP_BAD_CELL, rr_heap_no_cell(heap));
}

bool rr_heap_recall(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind)
{
    rr_block_t found;
    rr_view_t view;
    rr_live_t live;
    if (rr_heap_describe(heap, block, &found) != 0 ||
        bad_cell_in(heap, block, block + found.size) == 0 ||
        rr_heap_identify(heap, block, kind, &view, &live) != 0)
        return false;
    rr_heap_dispose(&view, &live);
    return true;
}

void rr_heap_dispose(const rr_view_t *view, const rr_live_t *live)
{
    const uint64_t size = rr_grains(live->header);

    rr_used_subtract(*view, size);
    rr_tally_add(*view, -rr_block_weight(rr_kind_of(live->header)));
    rr_heap_account(view->heap, live->block, rr_kind_of(live->header), size, 0);
    if ((live->header & RR_BLOCK_FAULTY) != 0) {
        rr_put(*view, rr_header_at(live->block),
               size | RR_BLOCK_RETIRED | (live->header & RR_BLOCK_AFTER_FREE));
        note_retired(*view, live->block, size);
        return;
    }
    const uint64_t merged = rr_view_release(view, live);
    if (rr_heap_has_bad_cell(view->heap))
        rr_heap_settle(view->heap, merged);
}

int rr_heap_mark_faulty_held(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind)
{
    rr_view_t view;
    rr_live_t live;
    const int error = rr_heap_identify(heap, block, kind, &view, &live);

    if (error == 0)
        rr_put(view, rr_header_at(block), live.header | RR_BLOCK_FAULTY);
    return error;
}
