/* A free block holds nothing, so its pages can go while its span stays.
 *
 * A pass is due each time a share of the spans' bytes has been freed, which keeps its cost constant
 * for each free. It acts only on a heap whose spans are mostly free, and only on spans that have
 * not changed since the pass before: one that is still emptying will soon go back whole. */
#include "malloc/thread/span-purge.h"

#include "malloc/arena/backing.h"
#include "malloc/arena/pages.h"
#include "malloc/thread/owner.h"
#include "os/memory.h"

enum {
    LEAST_INTERVAL = 16 << 20,
    INTERVAL_SHARE = 8,
    LEAST_SLACK = 32 << 20, /* free bytes in spans that never call for a purge */
    LEAST_GAP = 8 << 10     /* what a pass finds worth a system call */
};

/* Relaxed: a race moves a pass a little, and no more comes of it. */
static _Atomic size_t returned, interval = LEAST_INTERVAL;

static size_t purge_gap(const rr_run_t *span, size_t from, size_t to, size_t least)
{
    const size_t page = rr_os_page_size();
    from = rr_align_up(from, page);
    to = rr_align_down(to, page);
    return from + least <= to && rr_backing_purge(span->start + from, to - from) ? to - from : 0;
}

/* Purges the gaps between the blocks in use, and tells their bytes. */
static size_t hollow_span(const rr_run_t *span, size_t least)
{
    const size_t block = rr_class_sizes[span->size_class];
    size_t from = 0, purged = 0;
    if (span->free_count * block < least)
        return 0;
    for (size_t index = 0; index < span->capacity; index++) {
        if (span->free_bits[index / 64] >> index % 64 & 1)
            continue;
        purged += purge_gap(span, from, index * block, least);
        from = (index + 1) * block;
    }
    return purged + purge_gap(span, from, rr_run_size(span), least);
}

static size_t hollow_shelf(rr_owner_t *owner, rr_shelf_t *shelf, bool at_once)
{
    size_t purged = 0;
    if (RR_PEEK(shelf->free_blocks) == 0)
        return 0;
    rr_hold(&owner->lock);
    for (rr_run_t *span = shelf->spans; span != NULL; span = rr_ring_next(shelf->spans, span)) {
        if (at_once && span->age != RR_SPAN_BARE) {
            purged += hollow_span(span, RR_PAGE);
            span->age = RR_SPAN_BARE;
        } else if (span->age == RR_SPAN_STILL) {
            purged += hollow_span(span, LEAST_GAP);
            span->age = RR_SPAN_HOLLOW;
        } else if (span->age == RR_SPAN_CHANGED) {
            span->age = RR_SPAN_STILL;
        }
    }
    rr_drop(&owner->lock);
    return purged;
}

static size_t hollow_shelves(bool at_once)
{
    size_t purged = 0;
    for (rr_owner_t *owner = &rr_nobody; owner != NULL; owner = rr_owner_next(owner))
        for (size_t size_class = 1; size_class < RR_FIRST_RUN_CLASS; size_class++)
            purged += hollow_shelf(owner, &owner->shelves[size_class], at_once);
    return purged;
}

static size_t free_bytes_in_spans(void)
{
    size_t bytes = 0;
    for (rr_owner_t *owner = &rr_nobody; owner != NULL; owner = rr_owner_next(owner))
        for (size_t size_class = 1; size_class < RR_FIRST_RUN_CLASS; size_class++)
            bytes += RR_PEEK(owner->shelves[size_class].free_blocks) * rr_class_sizes[size_class];
    return bytes;
}

void rr_hollow_note(size_t bytes)
{
    if (atomic_fetch_add_explicit(&returned, bytes, memory_order_relaxed) < RR_PEEK(interval))
        return;
    RR_POKE(returned, 0);
    const size_t in_spans = rr_pages_in_spans();
    RR_POKE(interval, rr_max(LEAST_INTERVAL, in_spans / INTERVAL_SHARE));
    const size_t slack = in_spans > LEAST_SLACK ? free_bytes_in_spans() : 0;
    const bool sparse = slack > rr_max(LEAST_SLACK, in_spans / 2);
    rr_pages_note_hollowed(sparse ? hollow_shelves(false) : 0, slack);
}

void rr_hollow_all(void)
{
    const size_t purged = hollow_shelves(true);
    rr_pages_note_hollowed(purged, free_bytes_in_spans());
}
