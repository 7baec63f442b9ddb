/* Rebuilds a corrupt header. The cursor stays on it while RR_HEAP_POSITION searches for the next
 * block. No call can change the region between them, since each needs a header there.
 *
 *     | corrupt | ? ? ? ? ? ? ? ? ? ? ? ? | a free block, or an object   footer | header |
 *     '------------- unidentified ---------'------- identified from its end -----'
 *
 * Nothing but those two headers is stored in the region, which may still be in use. */
#include "heap/scrub.h"

enum {
    SEARCH_STEP = 16 * RR_HEAP_GRANULE
};

static bool is_listed(rr_view_t view, uint64_t block)
{
    return rr_is_linked(view, rr_heap_peek(view.heap, rr_back_at(block)), block);
}

/* The block to which the word before `next` leads, if it is a footer; or else 0. */
static uint64_t by_footer(rr_view_t view, uint64_t next)
{
    const uint64_t size = rr_granule_floor(rr_heap_peek(view.heap, rr_footer_before(next)));

    return size >= RR_HEAP_MIN_BLOCK && size <= next - RR_HEAP_FIRST ? next - size : 0;
}

uint64_t rr_after_free_flag(rr_view_t view, uint64_t block)
{
    const uint64_t before = by_footer(view, block);

    return before != 0 && rr_granule_floor(rr_valid_header(view, before)) == block - before &&
                   is_listed(view, before)
               ? RR_BLOCK_AFTER_FREE
               : 0;
}

bool rr_follows_damaged_footer(const rrmm_heap_t *heap, uint64_t next)
{
    const uint64_t footer = rr_heap_peek(heap, rr_footer_before(next));

    return footer < RR_GUARD_LIMIT && (footer & RR_BLOCK_FLAGS) == RR_FOOTER_DAMAGED;
}

/* A block in use may still hold an old footer, so the footer alone is not enough. */
uint64_t rr_free_before(rr_view_t view, uint64_t next)
{
    const uint64_t header = rr_heap_peek(view.heap, rr_header_at(next));

    return (header < rr_header_limit(next, view.end) && (header & RR_BLOCK_AFTER_FREE) != 0) ||
                   rr_follows_damaged_footer(view.heap, next)
               ? by_footer(view, next)
               : 0;
}

/* Whether either link of a free block has a target that points back, even if the target's header is
 * corrupt. A free block with no such link can never be reached again, so it does no harm inside an
 * unidentified region. */
static bool has_matching_link(rr_view_t view, uint64_t block)
{
    const uint64_t next = rr_heap_peek(view.heap, block);
    const uint64_t back = rr_heap_peek(view.heap, rr_back_at(block));

    return (back < view.end && back >= RR_HEAP_HEAD && back % RR_HEAP_WORD == 0 &&
            rr_heap_peek(view.heap, back) == block) ||
           (rr_is_block_offset(next, view.end) &&
            rr_heap_peek(view.heap, rr_back_at(next)) == block);
}

/* Whether a header can be accepted without the next one, which may be corrupt too. Of the other
 * words that lie where a header could, only a descriptor's can be odd like a plain block's header,
 * and those exceed 32 bits. */
static bool is_self_consistent(rr_view_t view, uint64_t block, uint64_t header)
{
    if (rr_is_free(header))
        return has_matching_link(view, block);
    return rr_kind_of(header) == RR_BLOCK_PLAIN && header <= UINT32_MAX &&
           rr_heap_decode(view.heap, rr_header_at(block)) == header;
}

/* Merging erases headers, so a valid one that leads to another is the start of a block, with three
 * exceptions. A word with RR_HEAP_OLD_SEAL_SKEW may look like ours with one flip, and so may each
 * word of a heap nested in this one. And an old `back` lies where a header might, and looks like a
 * free one. */
bool rr_block_starts_at(rr_view_t view, uint64_t offset)
{
    const uint64_t word = rr_heap_raw(view.heap, rr_header_at(offset));

    if (word == 0 || /* a shortcut for untouched memory */
        rr_guard_decode(word, rr_header_at(offset) + RR_HEAP_OLD_SEAL_SKEW) < RR_GUARD_LIMIT)
        return false;
    const uint64_t header = rr_valid_header(view, offset);
    if (header == 0)
        return false;
    if (is_self_consistent(view, offset, header))
        return true;

    const uint64_t next = offset + rr_granule_floor(header);
    const uint64_t follower = rr_heap_peek(view.heap, rr_header_at(next));
    if (rr_heap_decode(view.heap, rr_header_at(offset)) != header &&
        rr_heap_decode(view.heap, rr_header_at(next)) != follower)
        return false;
    if (next != view.end && rr_valid_header(view, next) == 0)
        return false;
    return (header & (RR_BLOCK_KIND | RR_BLOCK_AFTER_FREE)) != 0 ||
           rr_free_before(view, next) == offset;
}

static uint64_t object_before(const rr_heap_scrub_t *scrub, uint64_t next)
{
    return scrub->finder != NULL && scrub->finder->object_before != NULL
               ? scrub->finder->object_before(scrub->view.heap, next)
               : 0;
}

/* Whether `start` leaves a block on each side, or is `block` itself. */
static bool divides(uint64_t block, uint64_t start, uint64_t next)
{
    return start == block || (start % RR_HEAP_GRANULE == 0 && start >= block + RR_HEAP_MIN_BLOCK &&
                              start <= next - RR_HEAP_MIN_BLOCK);
}

/* The kind of the region from `block` to `next`: safe if one object fills it, or else
 * unidentified. */
static uint64_t kind_of_rest(const rr_heap_scrub_t *scrub, uint64_t block, uint64_t next)
{
    const uint64_t payload = rr_scrub_object_at(scrub, block);

    return payload != 0 && payload < next - block &&
                   next - block < rr_block_size_for(payload) + RR_HEAP_MIN_BLOCK
               ? RR_BLOCK_SAFE
               : RR_BLOCK_UNIDENTIFIED;
}

static void rebuild_headers(rr_heap_scrub_t *scrub, uint64_t block, uint64_t next)
{
    const rr_view_t view = scrub->view;
    uint64_t last = rr_free_before(view, next);
    uint64_t kind = RR_BLOCK_FREE;
    uint64_t stop = next;

    if (divides(block, last, next)) {
        rr_scrub_footer(scrub, last, next - last);
    } else {
        last = object_before(scrub, next);
        kind = RR_BLOCK_SAFE;
    }
    if (last != block) {
        if (divides(block, last, next)) {
            rr_scrub_restore(scrub, rr_header_at(last), (next - last) | kind);
            stop = last;
        }
        kind = kind_of_rest(scrub, block, stop);
    }
    rr_scrub_restore(scrub, rr_header_at(block),
                     (stop - block) | kind | rr_after_free_flag(view, block));
    /* Scrub the new block next, unless its header could not be stored. */
    rr_heap_set_cursor(view.heap, rr_valid_header(view, block) != 0 ? block : next);
}

void rr_scrub_lost_header(rr_heap_scrub_t *scrub, uint64_t block)
{
    const rr_view_t view = scrub->view;
    const uint64_t cursor = rr_heap_peek(view.heap, RR_HEAP_CURSOR);
    const uint64_t position = rr_heap_peek(view.heap, RR_HEAP_POSITION);
    /* Without the cursor's flag, the position is what the scrub of a safe block left. */
    const bool resumes = cursor == block + RR_CURSOR_SEARCHING && position > block;
    const uint64_t from = resumes ? rr_granule_floor(position) : block + RR_HEAP_MIN_BLOCK;
    /* The free space at the high end is often most of the heap, and need not be searched. */
    const uint64_t top = rr_free_before(view, view.end);
    uint64_t at = top == block ? view.end : from;

    for (; at < view.end && !rr_block_starts_at(view, at) && rr_scrub_object_at(scrub, at) == 0;
         at = at == top ? view.end : at + RR_HEAP_GRANULE) {
        if (at == from + SEARCH_STEP) {
            scrub->step->covered = SEARCH_STEP;
            rr_heap_store(view.heap, RR_HEAP_CURSOR, block + RR_CURSOR_SEARCHING);
            rr_heap_store(view.heap, RR_HEAP_POSITION, at);
            return;
        }
    }
    scrub->step->covered = RR_HEAP_GRANULE;
    rebuild_headers(scrub, block, at < view.end ? at : view.end);
}
