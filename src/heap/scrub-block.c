/* Scrubs a block whose header is valid. Its footer and the next header's flag follow from that
 * header. A link counts only if its target points back: otherwise the list is cut there, and a
 * block that nothing points to is put back on its list. The blocks that are linked after it wait on
 * the pending list, and are put back one in each step. */
#include "heap/scrub.h"

static uint64_t plausible_header(rr_view_t view, uint64_t block)
{
    const uint64_t header = rr_heap_peek(view.heap, rr_header_at(block));

    return header >= RR_HEAP_MIN_BLOCK && header < rr_header_limit(block, view.end) &&
                   (header & RR_BLOCK_UNIDENTIFIED) != RR_BLOCK_FAULTY
               ? header
               : 0;
}

/* A word that was copied from another offset may look like a header with one flip. So a corrected
 * header must lead to another header, and a free block must also be confirmed by its footer. */
uint64_t rr_valid_header(rr_view_t view, uint64_t block)
{
    const uint64_t header = rr_is_block_offset(block, view.end) ? plausible_header(view, block) : 0;
    const uint64_t next = block + rr_granule_floor(header);

    if (header == 0 || rr_heap_decode(view.heap, rr_header_at(block)) == header)
        return header;
    if (rr_is_free(header) && rr_free_before(view, next) != block)
        return 0;
    return next == view.end || plausible_header(view, next) != 0 ? header : 0;
}

bool rr_is_linked(rr_view_t view, uint64_t link, uint64_t block)
{
    const uint64_t header = rr_valid_header(view, block);

    return rr_is_free(header) && rr_heap_peek(view.heap, rr_back_at(block)) == link &&
           (link == RR_HEAP_PENDING ||
            link == rr_head_at(rr_heap_class(rr_granule_floor(header))) ||
            (link != block && rr_is_free(rr_valid_header(view, link)))) &&
           rr_heap_peek(view.heap, link) == block;
}

void rr_scrub_footer(rr_heap_scrub_t *scrub, uint64_t block, uint64_t size)
{
    const uint64_t footer = rr_footer_before(block + size);

    if (rr_heap_decode(scrub->view.heap, footer) == (size | RR_FOOTER_DAMAGED))
        rr_put(scrub->view, footer, size);
    rr_scrub_restore(scrub, footer, size);
}

static void repair_next(rr_heap_scrub_t *scrub, uint64_t block)
{
    const uint64_t next = rr_heap_peek(scrub->view.heap, block);

    rr_scrub_restore(scrub, block, rr_is_linked(scrub->view, block, next) ? next : 0);
}

/* Moves the first block of the pending list to its own. Its header and its `back` are valid. */
static void relist(rr_heap_scrub_t *scrub, uint64_t block)
{
    const rr_view_t view = scrub->view;
    const uint64_t size = rr_granule_floor(rr_valid_header(view, block));

    rr_scrub_footer(scrub, block, size);
    repair_next(scrub, block);
    if (rr_list_unlink(view, block, RR_HEAP_PENDING))
        rr_list_push(view, block, size);
    else
        rr_heap_store(view.heap, RR_HEAP_PENDING, 0);
}

void rr_scrub_pending(rr_heap_scrub_t *scrub)
{
    const uint64_t block = rr_heap_peek(scrub->view.heap, RR_HEAP_PENDING);
    const bool waits = rr_is_linked(scrub->view, RR_HEAP_PENDING, block);

    rr_scrub_restore(scrub, RR_HEAP_PENDING, waits ? block : 0);
    scrub->step->covered = RR_HEAP_MIN_BLOCK;
    if (waits)
        relist(scrub, block);
}

static void repair_free_block(rr_heap_scrub_t *scrub, uint64_t block, uint64_t size)
{
    const rr_view_t view = scrub->view;
    const uint64_t back = rr_heap_peek(view.heap, rr_back_at(block));

    if (rr_is_linked(view, back, block)) {
        rr_scrub_footer(scrub, block, size);
        rr_scrub_restore(scrub, rr_back_at(block), back);
        repair_next(scrub, block);
        return;
    }
    /* Clear a head that still points to the block, before it becomes stale. */
    const size_t list = rr_heap_class(size);
    if (rr_heap_peek(view.heap, rr_head_at(list)) == block)
        rr_heap_store(view.heap, rr_head_at(list), 0);
    rr_scrub_restore(scrub, rr_back_at(block), RR_HEAP_PENDING);
    relist(scrub, block);
}

/* Joins a free block to the free one before it, where damage had prevented the merge. Returns the
 * block that now holds it. */
static uint64_t merge(rr_view_t view, uint64_t block, uint64_t header)
{
    const uint64_t next = block + rr_granule_floor(header);

    if (rr_after_free_flag(view, block) == 0 || !rr_list_remove(view, block)) {
        rr_put(view, rr_header_at(block), rr_granule_floor(header));
        return block;
    }
    const uint64_t start = block - rr_remove_previous(view, block);
    rr_put_tags(view, start, next - start);
    if (start != block)
        rr_put(view, rr_header_at(block), 0);
    rr_list_push(view, start, next - start);
    return start;
}

/* Corrects the next header's RR_BLOCK_AFTER_FREE. A corrupt header gets it when it is rebuilt. */
static void repair_flag(rr_view_t view, uint64_t next, bool after_free)
{
    const uint64_t header = rr_heap_peek(view.heap, rr_header_at(next));

    if (after_free != ((header & RR_BLOCK_AFTER_FREE) != 0) &&
        (next == view.end ? rr_is_sentinel(header) : rr_valid_header(view, next) != 0))
        rr_put(view, rr_header_at(next), header ^ RR_BLOCK_AFTER_FREE);
}

void rr_scrub_block(rr_heap_scrub_t *scrub, uint64_t block, uint64_t header)
{
    const rr_view_t view = scrub->view;
    const uint64_t next = block + rr_granule_floor(header);
    const bool is_free = rr_is_free(header);

    if (block == RR_HEAP_FIRST)
        header &= ~(uint64_t)RR_BLOCK_AFTER_FREE;
    rr_scrub_restore(scrub, rr_header_at(block), header);
    if (is_free) {
        repair_free_block(scrub, block, rr_granule_floor(header));
        if ((header & RR_BLOCK_AFTER_FREE) != 0)
            block = merge(view, block, header);
    } else if ((header & RR_BLOCK_UNIDENTIFIED) == RR_BLOCK_UNIDENTIFIED) {
        rr_phase_add_flags(view.heap, RR_PHASE_NEEDS_RECOUNT |
                                          RR_PHASE_COUNT_RETIRED); /* it may hide retired ones */
    }
    repair_flag(view, next, is_free);
    if (rr_heap_needs_slow_path(view.heap))
        rr_heap_retire_stuck(view.heap, block);

    if (rr_kind_of(header) == RR_BLOCK_SAFE &&
        rr_heap_describe(view.heap, block, &scrub->step->block) == 0) {
        scrub->step->covered = RR_HEAP_WORD;
        return;
    }
    scrub->step->covered = rr_granule_floor(header);
    rr_heap_set_cursor(view.heap, next);
}
