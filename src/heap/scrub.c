/* Scrubs bookkeeping in short steps. The cursor goes through the buffer in address order, and is
 *
 *   below RR_HEAP_CONTROL_SIZE   the next word of the control block;
 *   a multiple of 16             the next block, or the sentinel;
 *   that, plus SEARCHING         the next place to look for a block, after a damaged header. */
#include "heap/internal.h"

enum {
    SEARCHING = 1,
    CONTROL_STEP = 16 * RR_HEAP_WORD,
    SEARCH_STEP = 16 * RR_HEAP_GRAIN
};

/* Words that are about to be overwritten are loaded first, so that their flips are counted too. */
void rr_heap_scrub_rewind(rrmm_heap_t *heap)
{
    (void)rr_heap_load(heap, RR_HEAP_CURSOR, RR_GUARD_LIMIT);
    (void)rr_heap_load(heap, RR_HEAP_POSITION, RR_GUARD_LIMIT);
    rr_heap_set_cursor(heap, 0);
}

void rr_heap_scrub_advance(rrmm_heap_t *heap, const rr_block_t *block)
{
    rr_heap_set_cursor(heap, block->offset + block->size + RR_HEAP_WORD);
}

static int scrub_control(rr_view_t view, uint64_t cursor, rr_scrub_step_t *step)
{
    const bool last = cursor + CONTROL_STEP >= RR_HEAP_CONTROL_SIZE;
    const uint64_t stop = last ? RR_HEAP_CONTROL_SIZE : cursor + CONTROL_STEP;
    const int error = rr_view_check_control(&view, cursor, stop);

    step->covered = stop - cursor;
    rr_heap_set_cursor(view.heap, last ? RR_HEAP_FIRST : stop);
    return error;
}

static int scrub_block(rr_view_t view, uint64_t block, rr_scrub_step_t *step)
{
    uint64_t header;
    const int error = rr_view_check_block(&view, block, &header);

    step->covered = RR_HEAP_WORD;
    if (rr_heap_has_bad_cell(view.heap))
        rr_heap_settle(view.heap, block);
    if (block == view.end) {
        step->wrapped = true;
        rr_heap_set_cursor(view.heap, 0);
    } else if (header == 0) {
        step->covered = RR_HEAP_GRAIN;
        rr_heap_set_cursor(view.heap, block + RR_HEAP_GRAIN + SEARCHING);
    } else if (rr_kind_of(header) == RR_BLOCK_SAFE) {
        return rr_heap_describe(view.heap, block, &step->block) == 0 ? 0 : EBADMSG;
    } else {
        step->covered = rr_grains(header);
        rr_heap_set_cursor(view.heap, block + rr_grains(header));
    }
    return error;
}

/* Merging erases headers, so a valid one that leads to another is the start of a block. A header
 * with a flip in it will do: the block might otherwise never be scrubbed again. */
static bool is_block(rr_view_t view, uint64_t offset)
{
    rr_block_t block;
    if (rr_heap_describe(view.heap, offset, &block) != 0 ||
        rr_heap_may_be_nested(view.heap, &block))
        return false;
    const uint64_t next = offset + block.size + RR_HEAP_WORD;
    return next == view.end || rr_heap_describe(view.heap, next, &block) == 0;
}

static void search(rr_view_t view, uint64_t from, rr_scrub_step_t *step)
{
    uint64_t at = from;

    while (at < view.end && at < from + SEARCH_STEP && !is_block(view, at))
        at += RR_HEAP_GRAIN;
    step->covered = at - from;
    rr_heap_set_cursor(view.heap, at < view.end && at == from + SEARCH_STEP ? at + SEARCHING : at);
}

int rr_heap_scrub_step(rrmm_heap_t *heap, rr_scrub_step_t *step)
{
    rr_view_t view;

    *step = (rr_scrub_step_t){0};
    if (!rr_view_memory(heap, &view)) {
        step->wrapped = true;
        return EBADMSG;
    }
    const uint64_t limit = rr_cursor_limit(view);
    const uint64_t cursor = rr_heap_load(heap, RR_HEAP_CURSOR, limit);
    if (cursor >= limit) {
        step->wrapped = true; /* or a cursor that kept being lost would make a pass endless */
        rr_heap_set_cursor(heap, 0);
        return EBADMSG;
    }
    if (rr_heap_load(heap, RR_HEAP_POSITION, RR_GUARD_LIMIT) >= RR_GUARD_LIMIT)
        rr_heap_set_cursor(heap, cursor);
    if (cursor < RR_HEAP_FIRST)
        return scrub_control(view, rr_grains(cursor), step);
    if ((cursor & SEARCHING) == 0)
        return scrub_block(view, rr_grains(cursor), step);
    search(view, rr_grains(cursor), step);
    return 0;
}
