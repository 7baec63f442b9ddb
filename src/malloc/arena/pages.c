/* Allocates and frees runs of the arena. Dirty pages are used first, as they need no page fault. */
#include "malloc/arena/pages.h"

#include "malloc/arena/addresses.h"
#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "os/memory.h"

enum {
    PARTLY_DIRTY_MIN = 256 << 10, /* below it, the search costs more than the faults saved */
    PARTLY_DIRTY_TRIES = 16       /* the number of dirty run sizes that it tries */
};

static bool prefaulting; /* only one thread prefaults at a time; under the arena lock */

static void update_usage(const rr_run_t *run, size_t before, size_t after)
{
    rr_arena.used = rr_arena.used - before + after;
    if (run->state == RR_RUN_SPAN)
        rr_arena.span_bytes = rr_arena.span_bytes - before + after;
    rr_arena_update_peak();
}

/* Extends a run to `size` bytes over the free runs above it, which must be large enough. Returns
 * the offset in the run at which the last dirty page taken ends. */
static size_t absorb(rr_run_t *run, size_t size)
{
    size_t dirty = 0, clean = 0;
    update_usage(run, rr_run_size(run), size);
    while (rr_run_size(run) < size) {
        rr_run_t *next = run->higher;
        const size_t part = rr_min(rr_run_size(next), size - rr_run_size(run));
        rr_run_set_size(run, rr_run_size(run) + part);
        if (next->state <= RR_RUN_UNPURGEABLE)
            dirty = rr_run_size(run);
        else if (next->state == RR_RUN_CLEAN)
            clean += part;
        rr_free_consume(next, part);
    }
    rr_residency_after_alloc(clean);
    return dirty;
}

/* How many bytes `run` and the free runs above it fall short of `size`. `*last` is set to the
 * highest of those runs. */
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
static rr_run_t *find_dirty(size_t size)
{
    rr_run_t *run = rr_free_find(RR_RUN_DIRTY, size);
    if (run == NULL && RR_UNLIKELY(rr_arena.free[RR_RUN_UNPURGEABLE].bytes != 0))
        run = rr_free_find(RR_RUN_UNPURGEABLE, size);
    return run;
}

/* Where a new run is to begin: `gap` bytes into the free run `source`. */
typedef struct {
    rr_run_t *source; /* NULL if there is no position */
    size_t gap;
    size_t clean; /* the bytes that will need page faults, if known */
} position_t;

/* The position that covers a dirty run, then the free runs above it, then those below. */
static position_t position_around(rr_run_t *dirty, size_t size)
{
    position_t position = {dirty, 0, 0};
    size_t need = size - rr_min(size, rr_run_size(dirty));
    bool upwards = true;
    for (rr_run_t *run = dirty; need != 0;) {
        run = upwards ? rr_run_above(run) : rr_run_below(run);
        if (run == NULL || run->state > RR_RUN_CLEAN) {
            if (!upwards)
                return (position_t){NULL, 0, SIZE_MAX};
            upwards = false;
            run = dirty;
            continue;
        }
        const size_t part = rr_min(need, rr_run_size(run));
        need -= part;
        position.clean += run->state == RR_RUN_CLEAN ? part : 0;
        if (!upwards) {
            position.source = run;
            position.gap = rr_run_size(run) - part;
        }
    }
    return position;
}

/* Tries the positions around a few dirty runs that are too small, and returns the one with the
 * fewest page faults. */
static position_t find_partly_dirty(size_t size)
{
    position_t best = {NULL, 0, SIZE_MAX};
    const rr_run_t *last = NULL;
    for (size_t part = size / PARTLY_DIRTY_TRIES, min = size - part; min >= part; min -= part) {
        rr_run_t *dirty = find_dirty(rr_align_up(min, RR_PAGE));
        if (dirty == NULL || dirty == last)
            continue;
        last = dirty;
        const position_t position = position_around(dirty, size);
        best = position.clean < best.clean ? position : best;
    }
    return best;
}

static position_t find_position(size_t size, size_t alignment)
{
    const size_t padding = alignment - rr_os_page_size();
    rr_run_t *source = find_dirty(size + padding);
    if (source == NULL && padding == 0 && size >= PARTLY_DIRTY_MIN) {
        const position_t position = find_partly_dirty(size);
        if (position.source != NULL)
            return position;
    }
    if (source == NULL && (source = rr_free_find(RR_RUN_CLEAN, size + padding)) != NULL &&
        padding == 0) {
        rr_run_t *below = rr_run_below(source);
        source = below != NULL && below->state <= RR_RUN_UNPURGEABLE ? below : source;
    }
    return (position_t){source, source != NULL ? -(uintptr_t)source->start & (alignment - 1) : 0,
                        0};
}

/* Links an empty run `gap` bytes into the free run `source`. */
static rr_run_t *begin_run(rr_run_t *source, size_t gap)
{
    rr_run_t *run = rr_header_alloc();
    if (run == NULL)
        return NULL;
    if (gap != 0) {
        rr_free_remove(source);
        rr_run_t *upper = rr_arena_split(source, gap);
        rr_free_insert(source);
        if (upper == NULL) {
            rr_header_free(run);
            return NULL;
        }
        rr_free_insert(upper);
        source = upper;
    }
    run->start = source->start;
    run->pages = 0;
    rr_arena_link(run, source);
    return run;
}

rr_run_t *rr_pages_alloc(size_t size, size_t alignment, size_t *dirty)
{
    rr_arena_lock();
    position_t position;
    while ((position = find_position(size, alignment)).source == NULL &&
           rr_addresses_extend(size + (alignment - rr_os_page_size())))
        continue;
    rr_run_t *run = position.source != NULL ? begin_run(position.source, position.gap) : NULL;
    if (run != NULL) {
        run->state = RR_RUN_BLOCK;
        *dirty = absorb(run, size);
        rr_arena.large_blocks++;
    }
    rr_malloc_unlock(&rr_arena.lock);
    return run;
}

void rr_pages_make_dirty(rr_run_state_t state)
{
    for (rr_run_t *run; (run = rr_free_find(state, RR_PAGE)) != NULL;)
        rr_arena_free(rr_free_extract(run, run->start, rr_run_size(run)), RR_RUN_DIRTY);
}

/* Prefaults part of a clean run, with the lock released, and reserves it for spans. */
static void prefault(rr_run_t *source, char *start, size_t size)
{
    rr_run_t *run = rr_free_extract(source, start, size);
    prefaulting = true;
    rr_malloc_unlock(&rr_arena.lock);
    if (size == RR_HUGE_PAGE)
        rr_backing_make_huge(start);
    else
        rr_backing_populate(start, size);
    rr_arena_lock();
    prefaulting = false;
    if (rr_run_below(run) == NULL || run->lower->state != RR_RUN_PREFAULTED)
        rr_pages_make_dirty(RR_RUN_PREFAULTED);
    rr_arena_free(run, RR_RUN_PREFAULTED);
    rr_residency_after_alloc(size);
}

static char *first_huge_page(const rr_run_t *run)
{
    return (char *)rr_align_up((uintptr_t)run->start, RR_HUGE_PAGE);
}

/* Prefaults a huge page for spans, or extends the arena so that one fits. False if that fails, or
 * if the clean runs are too small for one and add up to too much to leave unused. */
static bool prefault_huge_page(void)
{
    const size_t sure_fit = 2 * (size_t)RR_HUGE_PAGE - RR_PAGE;
    rr_run_t *source = rr_free_find(RR_RUN_CLEAN, RR_HUGE_PAGE);
    if (source != NULL && first_huge_page(source) + RR_HUGE_PAGE > rr_run_end(source))
        source = rr_free_find(RR_RUN_CLEAN, sure_fit);
    if (source == NULL)
        return rr_arena.free[RR_RUN_CLEAN].bytes < rr_arena.used / 4 &&
               rr_addresses_extend(sure_fit);
    prefault(source, first_huge_page(source), RR_HUGE_PAGE);
    return true;
}

/* A free run of `size` bytes, or a dirty one of `min`; or NULL. */
static rr_run_t *find_run_for_span(size_t size, size_t min, bool dense)
{
    for (;;) {
        rr_run_t *source = find_dirty(size);
        if (source != NULL || (source = find_dirty(min)) != NULL ||
            (source = rr_free_find(RR_RUN_PREFAULTED, size)) != NULL)
            return source;
        /* Splitting a run in three takes two headers. */
        const bool may_prefault = dense && !prefaulting && rr_arena.spare_count >= 2;
        const size_t prefault_size = may_prefault ? rr_residency_prefault_size(size) : 0;
        if (prefault_size == RR_HUGE_PAGE && prefault_huge_page())
            continue;
        source = rr_free_find(RR_RUN_CLEAN, size);
        if (source == NULL && !rr_addresses_extend(size))
            return NULL;
        if (source != NULL && (prefault_size == 0 || prefaulting || rr_arena.spare_count == 0))
            return source;
        if (source != NULL)
            prefault(source, source->start,
                     rr_min(rr_min(prefault_size, RR_HUGE_PAGE / 4), rr_run_size(source)));
    }
}

rr_run_t *rr_pages_alloc_span(size_t size, size_t unit, bool dense, size_t *dirty)
{
    rr_arena_lock();
    rr_run_t *source = find_run_for_span(size, rr_min(unit, size), dense);
    if (source != NULL && rr_run_size(source) < size)
        size = rr_run_size(source) - rr_run_size(source) % unit;
    rr_run_t *run = source != NULL ? begin_run(source, 0) : NULL;
    if (run != NULL) {
        run->state = RR_RUN_SPAN;
        run->clean_pages = source->state == RR_RUN_CLEAN ? rr_span_page_mask(0, size) : 0;
        *dirty = absorb(run, size);
    }
    rr_malloc_unlock(&rr_arena.lock);
    return run;
}

static void free_run(rr_run_t *run)
{
    const size_t size = rr_run_size(run);
    update_usage(run, size, 0);
    rr_arena_free(run, RR_RUN_DIRTY);
    rr_residency_after_free(size, 0);
}

void rr_pages_free(rr_run_t *run)
{
    rr_malloc_lock(&rr_arena.lock);
    rr_arena.large_blocks--;
    free_run(run);
    rr_malloc_unlock(&rr_arena.lock);
}

/* The span's clean pages become clean runs, so that they are not purged and counted again. */
static void free_span(rr_run_t *span)
{
    uint32_t clean_pages = span->clean_pages;
    update_usage(span, rr_run_size(span), 0);
    while (span != NULL) {
        const bool clean = clean_pages & 1;
        const uint64_t end_bit = UINT64_C(1) << span->pages;
        const uint64_t differing = (clean ? ~clean_pages : clean_pages) | end_bit;
        const unsigned pages = (unsigned)__builtin_ctzll(differing);
        rr_run_t *rest = pages < span->pages ? rr_arena_split(span, pages * (size_t)RR_PAGE) : NULL;
        rr_arena_free(span, clean && span->pages == pages ? RR_RUN_CLEAN : RR_RUN_DIRTY);
        clean_pages = (uint32_t)((uint64_t)clean_pages >> pages);
        span = rest;
    }
}

void rr_pages_free_spans(rr_run_t *spans, size_t freed)
{
    size_t bytes = 0;
    rr_malloc_lock(&rr_arena.lock);
    for (rr_run_t *next; spans != NULL; spans = next) {
        next = spans->next;
        bytes += rr_run_size(spans);
        if (spans->clean_pages != 0)
            rr_arena_reserve_headers();
        free_span(spans);
    }
    rr_residency_after_free(bytes, freed);
    rr_malloc_unlock(&rr_arena.lock);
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
        free_run(tail);
    return tail != NULL;
}

bool rr_pages_resize(rr_run_t *run, size_t size)
{
    rr_arena_lock();
    const bool done = size < rr_run_size(run) ? shrink(run, size) : grow(run, size);
    rr_malloc_unlock(&rr_arena.lock);
    return done;
}

bool rr_pages_have_dirty(size_t size)
{
    rr_malloc_lock(&rr_arena.lock);
    const bool found = find_dirty(size) != NULL;
    rr_malloc_unlock(&rr_arena.lock);
    return found;
}

bool rr_pages_in_free_run(const void *address)
{
    rr_malloc_lock(&rr_arena.lock);
    const rr_run_t *run = rr_arena.top;
    while (run != NULL && (uintptr_t)address - (uintptr_t)run->start >= rr_run_size(run))
        run = run->lower;
    const bool is_free = run != NULL && rr_run_is_free(run) && run->state != RR_RUN_HOLE;
    rr_malloc_unlock(&rr_arena.lock);
    return is_free;
}

void rr_pages_purge(const rr_purge_plan_t *plan, size_t in_spans, size_t limit)
{
    bool purged[RR_PLAN_RUNS];
    if (plan->run_count == 0 && in_spans == 0)
        return;
    size_t budget = limit - in_spans;
    for (size_t i = 0; i < plan->run_count; i++) {
        const size_t size = rr_run_size(plan->runs[i]);
        purged[i] = rr_backing_purge(plan->runs[i]->start, size);
        budget -= rr_min(budget, size);
    }
    rr_malloc_lock(&rr_arena.lock);
    rr_residency_after_purge(in_spans);
    for (size_t i = 0; i < plan->run_count; i++) {
        rr_run_t *run = plan->runs[i];
        if (!purged[i]) {
            rr_arena_free(run, RR_RUN_UNPURGEABLE);
            continue;
        }
        rr_residency_after_purge(rr_run_size(run));
        rr_addresses_unmap_if_large(rr_arena_free(run, RR_RUN_CLEAN), &budget);
    }
    rr_malloc_unlock(&rr_arena.lock);
}
