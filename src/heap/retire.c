/* Takes memory with a stuck bit out of use.
 *
 * A repair may fail in the middle of any change, or without the lock, so it only records the word
 * in RR_HEAP_STUCK_WORD. Alloc, free, resize and scrub then retire the word if it is in the block
 * that they are working on. */
#include "heap/internal.h"

/* The size in the block's first word distinguishes it from one whose headers were lost. */
static void note_retired(rr_view_t view, uint64_t block, uint64_t size)
{
    rr_put(view, block, size);
    rr_evict_cursor(view, block, size);
    rr_heap_count_retired(view, block, size);
}

/* The recorded stuck word, if it is in [from, to); or else 0. */
static uint64_t stuck_word_in(rrmm_heap_t *heap, uint64_t from, uint64_t to)
{
    const uint64_t stuck_word = rr_heap_load(heap, RR_HEAP_STUCK_WORD, RR_GUARD_LIMIT);
    if (stuck_word >= RR_GUARD_LIMIT)
        rr_heap_store(heap, RR_HEAP_STUCK_WORD, rr_heap_no_stuck_word(heap));
    return stuck_word >= from && stuck_word < to ? stuck_word : 0;
}

/* Retires the smallest part of a free block that contains the word. */
static void retire_in_free_block(rr_view_t view, uint64_t block, uint64_t size, uint64_t stuck_word)
{
    rr_part_t part = {.block = block, .size = size, .need = RR_HEAP_MIN_BLOCK};

    part.gap = stuck_word > block ? rr_granule_floor(stuck_word - block) : 0;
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

void rr_heap_retire_stuck(rrmm_heap_t *heap, uint64_t block)
{
    rr_view_t view;
    rr_block_t found;
    if (!rr_view_memory(heap, &view) || rr_heap_describe(heap, block, &found) != 0)
        return;
    const uint64_t stuck_word = stuck_word_in(heap, rr_header_at(block), block + found.size);
    if (stuck_word == 0)
        return;
    /* The stuck header of a live block will be met again when the block is freed. */
    if (found.kind == RR_BLOCK_FREE)
        retire_in_free_block(view, block, found.size + RR_HEAP_WORD, stuck_word);
    else if (found.kind != RR_BLOCK_RETIRED && stuck_word >= block)
        rr_heap_mark_faulty_held(heap, block, found.kind);
    rr_heap_store(heap, RR_HEAP_STUCK_WORD, rr_heap_no_stuck_word(heap));
}

bool rr_heap_undo_if_stuck(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind)
{
    rr_block_t found;
    rr_view_t view;
    rr_live_t live;
    if (rr_heap_describe(heap, block, &found) != 0 ||
        stuck_word_in(heap, block, block + found.size) == 0 ||
        rr_heap_identify(heap, block, kind, &view, &live) != 0)
        return false;
    rr_heap_dispose(&view, &live);
    return true;
}

void rr_heap_dispose(const rr_view_t *view, const rr_live_t *live)
{
    const uint64_t size = rr_granule_floor(live->header);

    rr_used_subtract(*view, size);
    rr_block_count_add(*view, -rr_block_weight(rr_kind_of(live->header)));
    rr_heap_account(view->heap, live->block, rr_kind_of(live->header), size, 0);
    if ((live->header & RR_BLOCK_FAULTY) != 0) {
        rr_put(*view, rr_header_at(live->block),
               size | RR_BLOCK_RETIRED | (live->header & RR_BLOCK_AFTER_FREE));
        note_retired(*view, live->block, size);
        return;
    }
    const uint64_t merged = rr_view_release(view, live);
    if (rr_heap_needs_slow_path(view->heap))
        rr_heap_retire_stuck(view->heap, merged);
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
