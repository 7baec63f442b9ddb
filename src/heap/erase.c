/* Erases a destroyed heap. A header left behind would be valid in the next heap in this buffer: it
 * would make a stale pointer look live, and mislead the search for a lost header. So would a safe
 * block's descriptor, its trailer, which is the last word or a granule before it, and a footer with
 * RR_FOOTER_DAMAGED. */
#include "heap/scrub.h"

static void erase_block(rrmm_heap_t *heap, uint64_t block, uint64_t header)
{
    const uint64_t size = rr_granule_floor(header);

    if (rr_follows_damaged_footer(heap, block))
        rr_heap_store(heap, rr_footer_before(block), 0);
    rr_heap_store(heap, rr_header_at(block), 0);
    if (rr_kind_of(header) != RR_BLOCK_SAFE || size <= RR_HEAP_DESCRIPTOR)
        return;
    for (uint64_t word = 0; word < RR_HEAP_DESCRIPTOR; word += RR_HEAP_WORD)
        rr_heap_store(heap, block + word, 0);
    rr_heap_store(heap, rr_footer_before(block + size), 0);
    rr_heap_store(heap, rr_footer_before(block + size) - RR_HEAP_GRANULE, 0);
}

void rr_heap_erase(rrmm_heap_t *heap, uint64_t end)
{
    const rr_view_t view = {.heap = heap, .end = end};
    bool chained = true;

    for (uint64_t block = RR_HEAP_FIRST; block < end;) {
        /* After a corrupt header, the blocks are found as a scrub would find them. */
        const uint64_t header =
            chained || rr_block_starts_at(view, block) ? rr_valid_header(view, block) : 0;

        chained = header != 0;
        if (chained)
            erase_block(heap, block, header);
        block += chained ? rr_granule_floor(header) : RR_HEAP_GRANULE;
    }
    rr_heap_store(heap, rr_header_at(end), 0);
}
