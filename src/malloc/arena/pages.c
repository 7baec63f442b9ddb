/* Hands out runs of the arena and takes them back. Dirty pages go first, as they cost no fault. */
#include "malloc/arena/pages.h"

#include "malloc/arena/addresses.h"
#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "os/memory.h"

enum {
    HEAD_START_FROM = 256 << 10, /* for less, the search costs more than the faults that it saves */
    HEAD_STARTS = 16             /* the lengths of idle run that it tries */
};

static bool faulting_ahead; /* one thread at a time does; under the lock */

static void count_use(const rr_run_t *run, size_t before, size_t after)
{
    rr_arena.used = rr_arena.used - before + after;
    if (run->state == RR_RUN_SPAN)
        rr_arena.span_bytes = rr_arena.span_bytes - before + after;
    rr_arena_note_peak();
}

/* Extends a run to `size` over the free runs above it, which are enough. Tells where in the run the
 * last dirty page that it took ends. */
static size_t absorb(rr_run_t *run, size_t size)
{
    size_t dirty = 0, clean = 0;
    count_use(run, rr_run_size(run), size);
    while (rr_run_size(run) < size) {
        rr_run_t *next = run->higher;
        const size_t part = rr_min(rr_run_size(next), size - rr_run_size(run));
        rr_run_set_size(run, rr_run_size(run) + part);
        if (next->state <= RR_RUN_STUCK)
            dirty = rr_run_size(run);
        else if (next->state == RR_RUN_CLEAN)
            clean += part;
        rr_free_consume(next, part);
    }
    rr_residency_after_take(clean);
    return dirty;
}

/* The bytes that `run` lacks for `size` even with the free runs above it. `*last` is the highest
 * run that it could reach. */
static size_t shortfall(const rr_run_t *run, size_t size, const rr_run_t **last)
{
    size_t reach = rr_run_size(run);
    for (const rr_run_t *next;
         reach < size && (next = rr_run_above(run)) != NULL && next->state <= RR_RUN_CLEAN;
         run = next)
        reach += rr_run_size(next);
    *last = run;
    return size - rr_min(size, reach);
}

/* A free run of `size` bytes that may be resident, or NULL. */
static rr_run_t *find_idle(size_t size)
{
    rr_run_t *run = rr_free_find(RR_RUN_DIRTY, size);
    if (run == NULL && RR_UNLIKELY(rr_arena.free[RR_RUN_STUCK].bytes != 0))
        run = rr_free_find(RR_RUN_STUCK, size);
    return run;
}

/* Where a new run is to begin: `gap` bytes into the free run `room`. */
typedef struct {
    rr_run_t *room; /* NULL for nowhere */
    size_t gap;
    size_t clean; /* what it will have to fault in, where that is known */
} place_t;

/* The place that covers an idle run, with the free runs above it and then those below. */
static place_t place_around(rr_run_t *idle, size_t size)
{
    place_t place = {idle, 0, 0};
    size_t need = size - rr_min(size, rr_run_size(idle));
    bool upwards = true;
    for (rr_run_t *run = idle; need != 0;) {
        run = upwards ? rr_run_above(run) : rr_run_below(run);
        if (run == NULL || run->state > RR_RUN_CLEAN) {
            if (!upwards)
                return (place_t){NULL, 0, SIZE_MAX};
            upwards = false;
            run = idle;
            continue;
        }
        const size_t part = rr_min(need, rr_run_size(run));
        need -= part;
        place.clean += run->state == RR_RUN_CLEAN ? part : 0;
        if (!upwards) {
            place.room = run;
            place.gap = rr_run_size(run) - part;
        }
    }
    return place;
}

/* Of the places around a few idle runs that are too small, the one with the fewest faults. */
static place_t find_head_start(size_t size)
{
    place_t best = {NULL, 0, SIZE_MAX};
    const rr_run_t *last = NULL;
    for (size_t part = size / HEAD_STARTS, least = size - part; least >= part; least -= part) {
        rr_run_t *idle = find_idle(rr_align_up(least, RR_PAGE));
        if (idle == NULL || idle == last)
            continue;
        last = idle;
        const place_t place = place_around(idle, size);
        best = place.clean < best.clean ? place : best;
    }
    return best;
}

static place_t find_place(size_t size, size_t alignment)
{
    const size_t slack = alignment - rr_os_page_size();
    rr_run_t *room = find_idle(size + slack);
    if (room == NULL && slack == 0 && size >= HEAD_START_FROM) {
        const place_t place = find_head_start(size);
        if (place.room != NULL)
            return place;
    }
    if (room == NULL && (room = rr_free_find(RR_RUN_CLEAN, size + slack)) != NULL && slack == 0) {
        rr_run_t *below = rr_run_below(room);
        room = below != NULL && below->state <= RR_RUN_STUCK ? below : room;
    }
    return (place_t){room, room != NULL ? -(uintptr_t)room->start & (alignment - 1) : 0, 0};
}

/* Links an empty run `gap` bytes into the free run `room`. */
static rr_run_t *begin_run(rr_run_t *room, size_t gap)
{
    rr_run_t *run = rr_header_take();
    if (run == NULL)
        return NULL;
    if (gap != 0) {
        rr_free_remove(room);
        rr_run_t *upper = rr_arena_split(room, gap);
        rr_free_insert(room);
        if (upper == NULL) {
            rr_header_give(run);
            return NULL;
        }
        rr_free_insert(upper);
        room = upper;
    }
    run->start = room->start;
    run->pages = 0;
    rr_arena_link(run, room);
    return run;
}

rr_run_t *rr_pages_take(size_t size, size_t alignment, size_t *dirty)
{
    rr_arena_hold();
    place_t place;
    while ((place = find_place(size, alignment)).room == NULL &&
           rr_addresses_extend(size + (alignment - rr_os_page_size())))
        continue;
    rr_run_t *run = place.room != NULL ? begin_run(place.room, place.gap) : NULL;
    if (run != NULL) {
        run->state = RR_RUN_BLOCK;
        *dirty = absorb(run, size);
        rr_arena.large_blocks++;
    }
    rr_drop(&rr_arena.lock);
    return run;
}

void rr_pages_make_dirty(rr_run_state_t state)
{
    for (rr_run_t *run; (run = rr_free_find(state, RR_PAGE)) != NULL;)
        rr_arena_free(rr_free_cut(run, run->start, rr_run_size(run)), RR_RUN_DIRTY);
}

/* Faults in part of a clean run, without the lock, and sets it aside for spans. */
static void fault_in(rr_run_t *room, char *start, size_t size)
{
    rr_run_t *run = rr_free_cut(room, start, size);
    faulting_ahead = true;
    rr_drop(&rr_arena.lock);
    if (size == RR_HUGE_PAGE)
        rr_backing_make_huge(start);
    else
        rr_backing_populate(start, size);
    rr_arena_hold();
    faulting_ahead = false;
    if (rr_run_below(run) == NULL || run->lower->state != RR_RUN_AHEAD)
        rr_pages_make_dirty(RR_RUN_AHEAD);
    rr_arena_free(run, RR_RUN_AHEAD);
    rr_residency_after_take(size);
}

static char *first_huge_page(const rr_run_t *run)
{
    return (char *)rr_align_up((uintptr_t)run->start, RR_HUGE_PAGE);
}

/* Faults a huge page in for spans, or makes room for one. False if the clean memory is in small
 * pieces, and too much to pass over. */
static bool seek_huge_page(void)
{
    const size_t sure_fit = 2 * (size_t)RR_HUGE_PAGE - RR_PAGE;
    rr_run_t *room = rr_free_find(RR_RUN_CLEAN, RR_HUGE_PAGE);
    if (room != NULL && first_huge_page(room) + RR_HUGE_PAGE > rr_run_end(room))
        room = rr_free_find(RR_RUN_CLEAN, sure_fit);
    if (room == NULL)
        return rr_arena.free[RR_RUN_CLEAN].bytes < rr_arena.used / 4 &&
               rr_addresses_extend(sure_fit);
    fault_in(room, first_huge_page(room), RR_HUGE_PAGE);
    return true;
}

/* A free run of `size` bytes, or an idle one of `least`; or NULL. */
static rr_run_t *find_span_room(size_t size, size_t least, bool dense)
{
    for (;;) {
        rr_run_t *room = find_idle(size);
        if (room != NULL || (room = find_idle(least)) != NULL ||
            (room = rr_free_find(RR_RUN_AHEAD, size)) != NULL)
            return room;
        /* Cutting a run in three takes two headers. */
        const bool able = dense && !faulting_ahead && rr_arena.spare_count >= 2;
        const size_t ahead = able ? rr_residency_ahead(size) : 0;
        if (ahead == RR_HUGE_PAGE && seek_huge_page())
            continue;
        room = rr_free_find(RR_RUN_CLEAN, size);
        if (room == NULL && !rr_addresses_extend(size))
            return NULL;
        if (room != NULL && (ahead == 0 || faulting_ahead || rr_arena.spare_count == 0))
            return room;
        if (room != NULL)
            fault_in(room, room->start, rr_min(rr_min(ahead, RR_HUGE_PAGE / 4), rr_run_size(room)));
    }
}

rr_run_t *rr_pages_take_span(size_t size, size_t unit, bool dense, size_t *dirty)
{
    rr_arena_hold();
    rr_run_t *room = find_span_room(size, rr_min(unit, size), dense);
    if (room != NULL && rr_run_size(room) < size)
        size = rr_run_size(room) - rr_run_size(room) % unit;
    rr_run_t *run = room != NULL ? begin_run(room, 0) : NULL;
    if (run != NULL) {
        run->state = RR_RUN_SPAN;
        run->absent = room->state == RR_RUN_CLEAN ? rr_span_pages(0, size) : 0;
        *dirty = absorb(run, size);
    }
    rr_drop(&rr_arena.lock);
    return run;
}

static void give(rr_run_t *run)
{
    const size_t size = rr_run_size(run);
    count_use(run, size, 0);
    rr_arena_free(run, RR_RUN_DIRTY);
    rr_residency_after_give(size, 0);
}

void rr_pages_give(rr_run_t *run)
{
    rr_hold(&rr_arena.lock);
    rr_arena.large_blocks--;
    give(run);
    rr_drop(&rr_arena.lock);
}

/* Absent pages come back clean, so that they are not purged and counted again. */
static void give_span(rr_run_t *span)
{
    uint32_t absent = span->absent;
    count_use(span, rr_run_size(span), 0);
    while (span != NULL) {
        const bool clean = absent & 1;
        const uint64_t unlike = (clean ? ~absent : absent) | UINT64_C(1) << span->pages;
        const unsigned pages = (unsigned)__builtin_ctzll(unlike);
        rr_run_t *rest = pages < span->pages ? rr_arena_split(span, pages * (size_t)RR_PAGE) : NULL;
        rr_arena_free(span, clean && span->pages == pages ? RR_RUN_CLEAN : RR_RUN_DIRTY);
        absent = (uint32_t)((uint64_t)absent >> pages);
        span = rest;
    }
}

void rr_pages_give_spans(rr_run_t *spans, size_t freed)
{
    size_t bytes = 0;
    rr_hold(&rr_arena.lock);
    for (rr_run_t *next; spans != NULL; spans = next) {
        next = spans->next;
        bytes += rr_run_size(spans);
        if (spans->absent != 0)
            rr_arena_reserve_headers();
        give_span(spans);
    }
    rr_residency_after_give(bytes, freed);
    rr_drop(&rr_arena.lock);
}

static bool grow(rr_run_t *run, size_t size)
{
    const rr_run_t *last;
    size_t missing = shortfall(run, size, &last);
    if (missing != 0 && last == rr_arena.top && rr_addresses_extend(missing))
        missing = shortfall(run, size, &last);
    if (missing == 0)
        absorb(run, size);
    return missing == 0;
}

static bool shrink(rr_run_t *run, size_t size)
{
    rr_run_t *tail = rr_arena_split(run, size);
    if (tail != NULL)
        give(tail);
    return tail != NULL;
}

bool rr_pages_resize(rr_run_t *run, size_t size)
{
    rr_arena_hold();
    const bool done = size < rr_run_size(run) ? shrink(run, size) : grow(run, size);
    rr_drop(&rr_arena.lock);
    return done;
}

bool rr_pages_have_idle(size_t size)
{
    rr_hold(&rr_arena.lock);
    const bool found = find_idle(size) != NULL;
    rr_drop(&rr_arena.lock);
    return found;
}

bool rr_pages_are_free(const void *address)
{
    rr_hold(&rr_arena.lock);
    const rr_run_t *run = rr_arena.top;
    while (run != NULL && (uintptr_t)address - (uintptr_t)run->start >= rr_run_size(run))
        run = run->lower;
    const bool is_free = run != NULL && rr_run_is_free(run) && run->state != RR_RUN_HOLE;
    rr_drop(&rr_arena.lock);
    return is_free;
}

void rr_pages_purge(const rr_plan_t *plan, size_t in_spans)
{
    bool purged[RR_PLAN_RUNS];
    if (plan->run_count == 0 && in_spans == 0)
        return;
    for (size_t i = 0; i < plan->run_count; i++)
        purged[i] = rr_backing_purge(plan->runs[i]->start, rr_run_size(plan->runs[i]));
    rr_hold(&rr_arena.lock);
    rr_residency_after_purge(in_spans);
    for (size_t i = 0; i < plan->run_count; i++) {
        rr_run_t *run = plan->runs[i];
        if (!purged[i]) {
            rr_arena_free(run, RR_RUN_STUCK);
            continue;
        }
        rr_residency_after_purge(rr_run_size(run));
        rr_addresses_give_up(rr_arena_free(run, RR_RUN_CLEAN));
    }
    rr_drop(&rr_arena.lock);
}
