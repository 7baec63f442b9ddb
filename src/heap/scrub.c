/* Moves the scrub through its phases, which scrub.h describes. The cursor is the next word of the
 * control block, or else the next block or the sentinel. */
#include "heap/scrub.h"

void rr_phase_add_flags(rrmm_heap_t *heap, uint64_t flags)
{
    const uint64_t phase = rr_heap_peek(heap, RR_HEAP_PHASE);

    if (phase < RR_PHASE_LIMIT && (phase & flags) != flags) /* a lost word means all flags */
        rr_heap_store(heap, RR_HEAP_PHASE, phase | flags);
}

static void start_phase(rrmm_heap_t *heap, uint64_t phase)
{
    const uint64_t was = rr_heap_no_stuck_word(heap);

    rr_heap_store(heap, RR_HEAP_PHASE, phase);
    if (was != rr_heap_no_stuck_word(heap) && rr_heap_peek(heap, RR_HEAP_STUCK_WORD) == was)
        rr_heap_store(heap, RR_HEAP_STUCK_WORD, rr_heap_no_stuck_word(heap));
    rr_heap_set_cursor(heap, (phase & RR_PHASE_MASK) == RR_PHASE_REPAIR ? 0 : RR_HEAP_FIRST);
}

static uint64_t flags_of(uint64_t phase)
{
    return phase & ~(uint64_t)RR_PHASE_MASK;
}

/* Repairs the scrub's own words, and starts the pass again if one is lost. False if they cannot be
 * stored. */
static bool load_state(rrmm_heap_t *heap, uint64_t end, uint64_t *phase, uint64_t *cursor)
{
    const uint64_t every_flag = flags_of(RR_PHASE_LIMIT - 1);
    const uint64_t position = rr_heap_peek(heap, RR_HEAP_POSITION);

    *phase = rr_heap_peek(heap, RR_HEAP_PHASE);
    *cursor = rr_heap_peek(heap, RR_HEAP_CURSOR);
    /* A wrong cursor would cause a header to be rebuilt in the middle of a block. So a corrected
     * cursor must point at a valid header. */
    const bool bad_cursor = *cursor > end || (*cursor >= RR_HEAP_FIRST && *cursor < end &&
                                              rr_heap_decode(heap, RR_HEAP_CURSOR) != *cursor &&
                                              rr_valid_header((rr_view_t){.heap = heap, .end = end},
                                                              rr_granule_floor(*cursor)) == 0);
    const bool lost = *phase >= RR_PHASE_LIMIT || bad_cursor;
    if (*phase >= RR_PHASE_LIMIT)
        *phase = every_flag;
    if (bad_cursor)
        *cursor = 0;
    const int error =
        rr_heap_restore(heap, RR_HEAP_PHASE, *phase) |
        rr_heap_restore(heap, RR_HEAP_CURSOR, *cursor) |
        rr_heap_restore(heap, RR_HEAP_POSITION, position < RR_GUARD_LIMIT ? position : 0);
    if (lost) {
        *phase = flags_of(*phase);
        *cursor = 0;
        start_phase(heap, *phase);
    }
    return error == 0;
}

void rr_heap_scrub_rewind(rrmm_heap_t *heap)
{
    uint64_t phase, cursor;
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);

    (void)load_state(heap, end < RR_GUARD_LIMIT ? end : 0, &phase, &cursor); /* to count flips */
    start_phase(heap, flags_of(phase));
}

void rr_heap_scrub_advance(rrmm_heap_t *heap, const rr_block_t *block)
{
    rr_heap_set_cursor(heap, block->offset + block->size + RR_HEAP_WORD);
}

static void end_pass(rr_heap_scrub_t *scrub, uint64_t flags)
{
    start_phase(scrub->view.heap, flags);
    rr_heap_count(scrub->view.heap, RR_HEAP_PASSES);
    scrub->step->wrapped = true;
}

/* New damage has invalidated a recount or resolve phase. End this pass, and leave the work to the
 * next. */
static void abandon(rr_heap_scrub_t *scrub, uint64_t phase)
{
    scrub->error = EBADMSG;
    end_pass(scrub, flags_of(phase) | RR_PHASE_NEEDS_RECOUNT);
}

static void end_repair_phase(rr_heap_scrub_t *scrub, uint64_t phase)
{
    const rr_view_t view = scrub->view;
    const uint64_t sentinel = rr_heap_peek(view.heap, rr_header_at(view.end));

    rr_scrub_restore(scrub, rr_header_at(view.end),
                     rr_is_sentinel(sentinel)
                         ? sentinel
                         : RR_BLOCK_RETIRED | rr_after_free_flag(view, view.end));
    scrub->step->covered = RR_HEAP_WORD;
    if ((phase & RR_PHASE_NEEDS_RECOUNT) == 0) {
        end_pass(scrub, 0); /* no block is unidentified, so clear all flags */
        return;
    }
    start_phase(view.heap, phase | RR_PHASE_RECOUNT);
    rr_recount_start(view.heap, phase);
}

static void repair_step(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t cursor)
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
        end_repair_phase(scrub, phase);
    } else {
        const uint64_t header = rr_valid_header(view, cursor);
        if (header == 0) {
            rr_scrub_lost_header(scrub, cursor);
            return;
        }
        if (rr_heap_peek(view.heap, RR_HEAP_CURSOR) != cursor) /* the search is no longer needed */
            rr_heap_set_cursor(view.heap, cursor);
        rr_scrub_block(scrub, cursor, header);
    }
}

static void end_later_phase(rr_heap_scrub_t *scrub, uint64_t phase)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const bool recount = (phase & RR_PHASE_MASK) == RR_PHASE_RECOUNT;

    if (recount && !rr_recount_finish(scrub))
        abandon(scrub, phase);
    else if (recount && (phase & RR_PHASE_NEEDS_RESOLVE) != 0)
        start_phase(heap,
                    (rr_heap_peek(heap, RR_HEAP_PHASE) & RR_PHASE_MISMATCH) | RR_PHASE_RESOLVE);
    else /* a check may have asked for another recount meanwhile */
        end_pass(scrub, recount ? 0 : phase & (RR_PHASE_NEEDS_RECOUNT | RR_PHASE_COUNT_RETIRED));
}

static void later_phase_step(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t cursor)
{
    const uint64_t header = rr_valid_header(scrub->view, cursor);

    scrub->step->covered = RR_HEAP_MIN_BLOCK;
    if (cursor == scrub->view.end) {
        end_later_phase(scrub, phase);
    } else if (header == 0) {
        abandon(scrub, phase);
    } else {
        rr_heap_set_cursor(scrub->view.heap, cursor + rr_granule_floor(header));
        if ((phase & RR_PHASE_MASK) == RR_PHASE_RECOUNT)
            rr_recount_block(scrub, phase, cursor, header);
        else
            rr_resolve_block(scrub, phase, cursor, header);
    }
}

/* If the end and the size are both valid but disagree, the sentinel decides. The smaller is tried
 * first, since the other may lie outside the buffer. */
static bool check_end(rr_heap_scrub_t *scrub, rrmm_heap_t *heap)
{
    if (!rr_view_memory(heap, &scrub->view))
        return false;
    const uint64_t end = scrub->view.end;
    const uint64_t size = rr_heap_peek(heap, RR_HEAP_SIZE);
    if (RR_LIKELY(rr_is_size(size, end) && end % RR_HEAP_GRANULE == 0))
        return true;
    if (end > size || !rr_is_block_offset(end, size) ||
        !rr_is_sentinel(rr_heap_peek(heap, rr_header_at(end)))) {
        const uint64_t by_size = rr_heap_end_by_size(heap);
        if (by_size < RR_GUARD_LIMIT) {
            scrub->view.end = by_size;
            return rr_heap_restore(heap, RR_HEAP_END, by_size) == 0;
        }
    }
    return rr_is_block_offset(end, RR_GUARD_LIMIT) && rr_heap_restore(heap, RR_HEAP_SIZE, end) == 0;
}

int rr_heap_scrub(rrmm_heap_t *heap, const rr_heap_object_finder_t *finder,
                  rr_heap_scrub_result_t *step)
{
    rr_heap_scrub_t scrub = {.finder = finder, .step = step};
    uint64_t phase, cursor;

    *step = (rr_heap_scrub_result_t){0};
    if (!check_end(&scrub, heap) || !load_state(heap, scrub.view.end, &phase, &cursor)) {
        step->wrapped = true;
        return EBADMSG;
    }
    if ((phase & RR_PHASE_MASK) == RR_PHASE_REPAIR)
        repair_step(&scrub, phase, rr_granule_floor(cursor));
    else
        later_phase_step(&scrub, phase, rr_granule_floor(cursor));
    return scrub.error;
}
