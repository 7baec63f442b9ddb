/* Hands out runs of the arena and takes them back. Dirty pages go first, as they cost no fault. */
#include "malloc/arena/pages.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/growth.h"
#include "malloc/arena/idle.h"
#include "os/memory.h"

enum {
    HEAD_START_FROM = 256 << 10 /* for less, the search costs more than the faults that it saves */
};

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
        if (next->state == RR_RUN_DIRTY)
            dirty = rr_run_size(run);
        else
            clean += part;
        rr_free_consume(next, part);
    }
    rr_idle_after_take(clean);
    return dirty;
}

/* The bytes that `run` lacks for `size` even with the free runs above it. `*last` is the highest
 * run that it could reach. */
static size_t shortfall(const rr_run_t *run, size_t size, const rr_run_t **last)
{
    size_t reach = rr_run_size(run);
    for (const rr_run_t *next;
         reach < size && (next = rr_run_above(run)) != NULL && rr_run_is_free(next); run = next)
        reach += rr_run_size(next);
    *last = run;
    return size - rr_min(size, reach);
}

/* A dirty run that is too small, but has enough free runs above it; or NULL. */
static rr_run_t *find_head_start(size_t size)
{
    for (size_t eighths = 7; eighths != 0 && size >= HEAD_START_FROM; eighths--) {
        rr_run_t *run = rr_free_find(RR_RUN_DIRTY, rr_align_up(size / 8 * eighths, RR_PAGE));
        const rr_run_t *last;
        if (run != NULL && shortfall(run, size, &last) == 0)
            return run;
    }
    return NULL;
}

/* The free run at whose start `size` bytes are best taken, or NULL. */
static rr_run_t *find_room(size_t size, bool within_one_run, rr_use_t use)
{
    rr_run_t *run = rr_free_find(RR_RUN_DIRTY, size);
    if (run == NULL && !within_one_run)
        run = find_head_start(size);
    if (run != NULL)
        return run;
    run = rr_free_find(RR_RUN_CLEAN, size);
    if (run == NULL)
        run = rr_growth_extend(size, use);
    if (run == NULL || within_one_run)
        return run;
    rr_run_t *below = rr_run_below(run);
    return below != NULL && below->state == RR_RUN_DIRTY ? below : run;
}

/* Links an empty run at the first multiple of `alignment` in the free run `room`. */
static rr_run_t *begin_run(rr_run_t *room, size_t alignment)
{
    rr_run_t *run = rr_header_take();
    if (run == NULL)
        return NULL;
    const size_t gap = rr_align_up((uintptr_t)room->start, alignment) - (uintptr_t)room->start;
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

rr_run_t *rr_pages_take(rr_run_state_t state, size_t size, size_t alignment, rr_use_t use,
                        size_t *dirty)
{
    const size_t slack = alignment - rr_os_page_size();
    rr_hold(&rr_arena.lock);
    rr_run_t *room = find_room(size + slack, slack != 0, use);
    rr_run_t *run = room != NULL ? begin_run(room, alignment) : NULL;
    if (run == NULL) {
        rr_drop(&rr_arena.lock);
        return NULL;
    }
    run->state = (uint8_t)state;
    *dirty = absorb(run, size);
    const rr_prefault_t plan = rr_prefault_plan(run, run->start + *dirty, use);
    rr_drop(&rr_arena.lock);
    rr_prefault_now(&plan);
    return run;
}

static void give(rr_run_t *run)
{
    count_use(run, rr_run_size(run), 0);
    rr_arena_free(run, RR_RUN_DIRTY);
    rr_idle_after_give();
}

void rr_pages_give(rr_run_t *run)
{
    rr_hold(&rr_arena.lock);
    give(run);
    rr_drop(&rr_arena.lock);
}

static bool grow(rr_run_t *run, size_t size)
{
    const rr_run_t *last;
    size_t missing = shortfall(run, size, &last);
    if (missing != 0 && last == rr_arena.top && rr_growth_extend(missing, RR_USE_MALLOC) != NULL)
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
    rr_hold(&rr_arena.lock);
    const bool done = size < rr_run_size(run) ? shrink(run, size) : grow(run, size);
    rr_drop(&rr_arena.lock);
    return done;
}

bool rr_pages_have_idle(size_t size)
{
    rr_hold(&rr_arena.lock);
    const bool found = rr_free_find(RR_RUN_DIRTY, size) != NULL;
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

void rr_pages_purge(void)
{
    rr_hold(&rr_arena.lock);
    rr_idle_purge(SIZE_MAX);
    rr_drop(&rr_arena.lock);
}

size_t rr_pages_in_spans(void)
{
    rr_hold(&rr_arena.lock);
    const size_t bytes = rr_arena.span_bytes;
    rr_drop(&rr_arena.lock);
    return bytes;
}

void rr_pages_note_hollowed(size_t purged, size_t slack)
{
    rr_hold(&rr_arena.lock);
    rr_arena.purged += purged;
    rr_arena.hollow = rr_min(rr_arena.hollow + purged, slack);
    rr_growth_review();
    rr_drop(&rr_arena.lock);
}

size_t rr_pages_purged_so_far(void)
{
    rr_hold(&rr_arena.lock);
    const size_t purged = rr_arena.purged;
    rr_drop(&rr_arena.lock);
    return purged;
}

void rr_pages_unmap_free(size_t size)
{
    rr_hold(&rr_arena.lock);
    rr_growth_retreat(size);
    rr_drop(&rr_arena.lock);
}
