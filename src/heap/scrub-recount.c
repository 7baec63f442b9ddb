/* The scrub's recount and resolve phases.
 *
 * A recount keeps the totals of the blocks behind the cursor. While it runs, every call takes the
 * slow path and accounts for what it changes there; blocks ahead are counted when the cursor
 * reaches them. */
#include "heap/scrub.h"

/* The word RR_HEAP_PHASE if a recount is running, and else 0. */
static uint64_t running_recount(const rrmm_heap_t *heap)
{
    const uint64_t phase = rr_heap_peek(heap, RR_HEAP_PHASE);

    return phase < RR_PHASE_LIMIT && (phase & RR_PHASE_MASK) == RR_PHASE_RECOUNT ? phase : 0;
}

static bool is_behind(const rrmm_heap_t *heap, uint64_t block)
{
    return block < rr_heap_peek(heap, RR_HEAP_CURSOR);
}

/* A lost total stays lost. `change` may be negative, modulo 2^64. */
static void add(rrmm_heap_t *heap, uint64_t offset, uint64_t change)
{
    const uint64_t sum = rr_heap_load(heap, offset, RR_GUARD_LIMIT);

    if (sum < RR_GUARD_LIMIT)
        rr_heap_store(heap, offset, sum + change);
}

uint64_t rr_heap_no_stuck_word(const rrmm_heap_t *heap)
{
    return running_recount(heap) != 0;
}

/* A running recount that does not count the retired bytes is cancelled. */
void rr_heap_want_recount(rrmm_heap_t *heap)
{
    if (running_recount(heap) != 0 && (running_recount(heap) & RR_PHASE_COUNT_RETIRED) == 0)
        rr_heap_scrub_rewind(heap);
    rr_phase_add_flags(heap, RR_PHASE_NEEDS_RECOUNT | RR_PHASE_COUNT_RETIRED);
}

void rr_heap_account(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, uint64_t before,
                     uint64_t after)
{
    if (running_recount(heap) != 0 && is_behind(heap, block)) {
        add(heap, RR_HEAP_SUM_BYTES, after - before);
        add(heap, RR_HEAP_SUM_BLOCKS,
            (uint64_t)(int64_t)(rr_block_weight(kind) * ((after != 0) - (before != 0))));
    }
}

void rr_heap_count_retired(rr_view_t view, uint64_t block, uint64_t size)
{
    if ((running_recount(view.heap) & RR_PHASE_COUNT_RETIRED) == 0 || is_behind(view.heap, block))
        add(view.heap, RR_HEAP_RETIRED, size);
}

void rr_recount_start(rrmm_heap_t *heap, uint64_t phase)
{
    rr_heap_store(heap, RR_HEAP_SUM_BYTES, 0);
    rr_heap_store(heap, RR_HEAP_SUM_BLOCKS, 0);
    if ((phase & RR_PHASE_COUNT_RETIRED) == 0)
        return;
    if (rr_heap_peek(heap, RR_HEAP_RETIRED) < RR_GUARD_LIMIT)
        rr_heap_store(heap, RR_HEAP_RETIRED, 0);
    else
        (void)rr_heap_restore(heap, RR_HEAP_RETIRED, 0);
}

/* The kind of a block in use; for an unidentified one, assuming that it is a single block. */
static rr_block_kind_t kind_in_use(const rr_heap_scrub_t *scrub, uint64_t block, uint64_t header)
{
    if (rr_kind_of(header) != RR_BLOCK_RETIRED)
        return rr_kind_of(header);
    return rr_scrub_object_at(scrub, block) != 0 ? RR_BLOCK_SAFE : RR_BLOCK_PLAIN;
}

void rr_recount_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const bool unidentified = (header & RR_BLOCK_UNIDENTIFIED) == RR_BLOCK_UNIDENTIFIED;

    if (unidentified)
        rr_phase_add_flags(heap, RR_PHASE_NEEDS_RESOLVE);
    if (rr_kind_of(header) == RR_BLOCK_RETIRED && !unidentified) {
        if ((phase & RR_PHASE_COUNT_RETIRED) != 0)
            add(heap, RR_HEAP_RETIRED, rr_granule_floor(header));
    } else if (!rr_is_free(header)) {
        add(heap, RR_HEAP_SUM_BYTES, rr_granule_floor(header));
        add(heap, RR_HEAP_SUM_BLOCKS, (uint64_t)rr_block_weight(kind_in_use(scrub, block, header)));
    }
}

/* Each unidentified block holds at most its own bytes in use. So if the byte totals match, each is
 * wholly in use. Each also weighs at least what kind_in_use assumed; so if the block counts match
 * too, each is a single block of that kind. */
bool rr_recount_finish(rr_heap_scrub_t *scrub)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const uint64_t end = scrub->view.end;
    const uint64_t bytes = rr_heap_load(heap, RR_HEAP_SUM_BYTES, end);
    const uint64_t blocks = rr_heap_load(heap, RR_HEAP_SUM_BLOCKS, end);
    const uint64_t peak = rr_heap_peek(heap, RR_HEAP_PEAK);

    if (bytes >= end || blocks >= end)
        return false;
    if (rr_heap_peek(heap, RR_HEAP_USED) != bytes ||
        rr_heap_peek(heap, RR_HEAP_BLOCK_COUNT) != blocks)
        rr_phase_add_flags(heap, RR_PHASE_MISMATCH);
    rr_scrub_restore(scrub, RR_HEAP_USED, bytes);
    rr_scrub_restore(scrub, RR_HEAP_BLOCK_COUNT, blocks);
    rr_scrub_restore(scrub, RR_HEAP_PEAK, peak < end && peak > bytes ? peak : bytes);
    return true;
}

void rr_resolve_block(rr_heap_scrub_t *scrub, uint64_t phase, uint64_t block, uint64_t header)
{
    const rr_view_t view = scrub->view;
    const uint64_t rest = header & ~(uint64_t)RR_BLOCK_UNIDENTIFIED;

    if ((header & RR_BLOCK_UNIDENTIFIED) != RR_BLOCK_UNIDENTIFIED)
        return;
    const rr_block_kind_t kind = kind_in_use(scrub, block, header);
    if ((phase & RR_PHASE_MISMATCH) == 0) {
        rr_put(view, rr_header_at(block), rest | kind);
        return;
    }
    rr_put(view, rr_header_at(block), rest | RR_BLOCK_RETIRED);
    rr_used_subtract(view, rr_granule_floor(header));
    rr_block_count_add(view, -rr_block_weight(kind));
    rr_heap_count_retired(view, block, rr_granule_floor(header));
    if (rr_heap_peek(view.heap, block) == rr_granule_floor(header)) /* it was retired before */
        return;
    rr_heap_report_lost(view.heap, rr_header_at(block));
    scrub->error = EBADMSG;
}
