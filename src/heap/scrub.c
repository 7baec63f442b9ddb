/* Moves the scrub through its rounds, which scrub.h describes. The cursor is the next word of the
 * control block, or else the next block or the sentinel. */
#include "heap/scrub.h"

void rr_round_flag(rrmm_heap_t *heap, uint64_t flags)
{
    const uint64_t round = rr_heap_peek(heap, RR_HEAP_ROUND);

    if (round < RR_ROUND_LIMIT && (round & flags) != flags) /* a lost word stands for every flag */
        rr_heap_store(heap, RR_HEAP_ROUND, round | flags);
}

static void start_round(rrmm_heap_t *heap, uint64_t round)
{
    const uint64_t was = rr_heap_no_cell(heap);

    rr_heap_store(heap, RR_HEAP_ROUND, round);
    if (was != rr_heap_no_cell(heap) && rr_heap_peek(heap, RR_HEAP_BAD_CELL) == was)
        rr_heap_store(heap, RR_HEAP_BAD_CELL, rr_heap_no_cell(heap));
    rr_heap_set_cursor(heap, (round & RR_ROUND_WHICH) == RR_ROUND_PATROL ? 0 : RR_HEAP_FIRST);
}

static uint64_t flags_of(uint64_t round)
{
    return round & ~(uint64_t)RR_ROUND_WHICH;
}

/* Repairs the scrub's own words, and starts the pass again if one is lost. False if memory will not
 * hold them. */
static bool load_state(rrmm_heap_t *heap, uint64_t end, uint64_t *round, uint64_t *cursor)
{
    const uint64_t every_flag = flags_of(RR_ROUND_LIMIT - 1);
    const uint64_t position = rr_heap_peek(heap, RR_HEAP_POSITION);

    *round = rr_heap_peek(heap, RR_HEAP_ROUND);
    *cursor = rr_heap_peek(heap, RR_HEAP_CURSOR);
    /* A wrong cursor would have a header rebuilt in the middle of a block. So one that is not
     * intact must be borne out. */
    const bool astray = *cursor > end || (*cursor >= RR_HEAP_FIRST && *cursor < end &&
                                          rr_heap_decode(heap, RR_HEAP_CURSOR) != *cursor &&
                                          rr_sound_header((rr_view_t){.heap = heap, .end = end},
                                                          rr_grains(*cursor)) == 0);
    const bool lost = *round >= RR_ROUND_LIMIT || astray;
    if (*round >= RR_ROUND_LIMIT)
        *round = every_flag;
    if (astray)
        *cursor = 0;
    const int error =
        rr_heap_restore(heap, RR_HEAP_ROUND, *round) |
        rr_heap_restore(heap, RR_HEAP_CURSOR, *cursor) |
        rr_heap_restore(heap, RR_HEAP_POSITION, position < RR_GUARD_LIMIT ? position : 0);
    if (lost) {
        *round = flags_of(*round);
        *cursor = 0;
        start_round(heap, *round);
    }
    return error == 0;
}

void rr_heap_scrub_rewind(rrmm_heap_t *heap)
{
    uint64_t round, cursor;
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);

    (void)load_state(heap, end < RR_GUARD_LIMIT ? end : 0, &round, &cursor); /* to count flips */
    start_round(heap, flags_of(round));
}

void rr_heap_scrub_advance(rrmm_heap_t *heap, const rr_block_t *block)
{
    rr_heap_set_cursor(heap, block->offset + block->size + RR_HEAP_WORD);
}

static void end_pass(rr_scrub_t *scrub, uint64_t flags)
{
    start_round(scrub->view.heap, flags);
    rr_heap_count(scrub->view.heap, RR_HEAP_PASSES);
    scrub->step->wrapped = true;
}

/* Fresh damage has spoilt a later round. The next pass starts over, so that this one ends. */
static void abandon(rr_scrub_t *scrub, uint64_t round)
{
    scrub->error = EBADMSG;
    end_pass(scrub, flags_of(round) | RR_ROUND_WANTED);
}

static void end_patrol(rr_scrub_t *scrub, uint64_t round)
{
    const rr_view_t view = scrub->view;
    const uint64_t sentinel = rr_heap_peek(view.heap, rr_header_at(view.end));

    rr_scrub_restore(scrub, rr_header_at(view.end),
                     rr_is_sentinel(sentinel) ? sentinel
                                              : RR_BLOCK_RETIRED | rr_flag_for(view, view.end));
    scrub->step->covered = RR_HEAP_WORD;
    if ((round & RR_ROUND_WANTED) == 0) {
        end_pass(scrub, 0); /* no block is unidentified, so none is in doubt */
        return;
    }
    start_round(view.heap, round | RR_ROUND_RECOUNT);
    rr_recount_start(view.heap, round);
}

static void patrol(rr_scrub_t *scrub, uint64_t round, uint64_t cursor)
{
    const rr_view_t view = scrub->view;

    if (rr_heap_decode(view.heap, RR_HEAP_PENDING) != 0) {
        rr_scrub_pending(scrub);
        if (scrub->error == 0)
            return;
    }
    if (cursor < RR_HEAP_FIRST) {
        rr_scrub_control(scrub, cursor);
    } else if (cursor == view.end) {
        end_patrol(scrub, round);
    } else {
        const uint64_t header = rr_sound_header(view, cursor);
        if (header == 0) {
            rr_scrub_gap(scrub, cursor);
            return;
        }
        if (rr_heap_peek(view.heap, RR_HEAP_CURSOR) != cursor) /* the header has come back */
            rr_heap_set_cursor(view.heap, cursor);
        rr_scrub_block(scrub, cursor, header);
    }
}

static void end_later_round(rr_scrub_t *scrub, uint64_t round)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const bool recount = (round & RR_ROUND_WHICH) == RR_ROUND_RECOUNT;

    if (recount && !rr_recount_finish(scrub))
        abandon(scrub, round);
    else if (recount && (round & RR_ROUND_UNIDENTIFIED) != 0)
        start_round(heap, (rr_heap_peek(heap, RR_HEAP_ROUND) & RR_ROUND_DOUBT) | RR_ROUND_VERDICT);
    else /* a check may have asked for another recount meanwhile */
        end_pass(scrub, recount ? 0 : round & (RR_ROUND_WANTED | RR_ROUND_RETIRED));
}

static void later_round(rr_scrub_t *scrub, uint64_t round, uint64_t cursor)
{
    const uint64_t header = rr_sound_header(scrub->view, cursor);

    scrub->step->covered = RR_HEAP_MIN_BLOCK;
    if (cursor == scrub->view.end) {
        end_later_round(scrub, round);
    } else if (header == 0) {
        abandon(scrub, round);
    } else {
        rr_heap_set_cursor(scrub->view.heap, cursor + rr_grains(header));
        if ((round & RR_ROUND_WHICH) == RR_ROUND_RECOUNT)
            rr_recount_block(scrub, round, cursor, header);
        else
            rr_verdict_block(scrub, round, cursor, header);
    }
}

/* Should the end and the size both be valid and disagree, the sentinel decides. The smaller is
 * asked first, since the other may lie outside the buffer. */
static bool view_whole(rr_scrub_t *scrub, rrmm_heap_t *heap)
{
    if (!rr_view_memory(heap, &scrub->view))
        return false;
    const uint64_t end = scrub->view.end;
    const uint64_t size = rr_heap_peek(heap, RR_HEAP_SIZE);
    if (RR_LIKELY(rr_is_size(size, end) && end % RR_HEAP_GRAIN == 0))
        return true;
    if (end > size || !rr_is_place(end, size) ||
        !rr_is_sentinel(rr_heap_peek(heap, rr_header_at(end)))) {
        const uint64_t by_size = rr_heap_end_by_size(heap);
        if (by_size < RR_GUARD_LIMIT) {
            scrub->view.end = by_size;
            return rr_heap_restore(heap, RR_HEAP_END, by_size) == 0;
        }
    }
    return rr_is_place(end, RR_GUARD_LIMIT) && rr_heap_restore(heap, RR_HEAP_SIZE, end) == 0;
}

int rr_heap_scrub(rrmm_heap_t *heap, const rr_heap_object_finder_t *finder, rr_scrub_step_t *step)
{
    rr_scrub_t scrub = {.finder = finder, .step = step};
    uint64_t round, cursor;

    *step = (rr_scrub_step_t){0};
    if (!view_whole(&scrub, heap) || !load_state(heap, scrub.view.end, &round, &cursor)) {
        step->wrapped = true;
        return EBADMSG;
    }
    if ((round & RR_ROUND_WHICH) == RR_ROUND_PATROL)
        patrol(&scrub, round, rr_grains(cursor));
    else
        later_round(&scrub, round, rr_grains(cursor));
    return scrub.error;
}
