/* Grows and shrinks the arena, and chooses its page size.
 *
 * A huge page is resident as a whole, so it pays only where nearly all of it is used. The arena
 * starts on small pages. Once it is large, it moves each part that fills up to huge ones, and new
 * parts get them at once, if spans drive the growth, or blocks that the program has been filling.
 * For blocks, the start of each step stays on small pages, so that a change of habit shows. */
#include "malloc/arena/growth.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "malloc/arena/pagemap.h"
#include "os/memory.h"

enum {
    MAX_STEP = 64 << 20,
    /* Below this, a part-used huge page is too large a share, and a move to huge pages stalls for
     * longer than it saves. */
    HUGE_FROM = 16 << 20,
    RAGGED_SLACK = 8 << 20, /* clean bytes in part-used huge pages that are never worth a change */
    LEAST_HOLE = 32 << 20,
    LEAST_HOLE_IF_SCARCE = 256 << 10,
    HOPELESS_RATIO = 64, /* of a request to all that is mapped */
    MOST_HOLES = 512     /* each costs one of the kernel's 65,530 mappings */
};

static struct {
    char *end;   /* where the arena would best go on */
    char *small; /* on small pages: part of the last step, or all steps until the arena is large */
    size_t small_size;
    size_t used, span_bytes; /* the arena's figures at the last step */
    bool dense;              /* as judged then */
    bool filled;             /* the last small pages that were looked at */
    bool advised;            /* some of the arena was given huge pages */
    bool suspended;          /* and they were turned off again */
    bool scarce;             /* the system has refused memory */
} growth;

static void use_huge_pages(char *start, size_t size)
{
    rr_os_advise_huge(start, size, true);
    growth.advised = true;
}

/* Notes whether the latest small pages are in use, and if so moves them to huge ones, which then
 * costs next to no memory. */
static void collapse_if_full(void)
{
    if (growth.small_size == 0)
        return;
    growth.filled = !growth.suspended && rr_os_resident(growth.small, growth.small_size) >=
                                             growth.small_size - growth.small_size / 16;
    if (!growth.filled || growth.small_size < RR_HUGE_PAGE)
        return;
    use_huge_pages(growth.small, growth.small_size);
    rr_os_collapse(growth.small, growth.small_size);
}

static void choose_pages(char *start, size_t size, size_t request, rr_use_t use)
{
    const size_t grown = rr_arena.used - rr_min(rr_arena.used, growth.used) + request;
    const size_t in_spans = rr_arena.span_bytes - rr_min(rr_arena.span_bytes, growth.span_bytes);
    const bool mostly_spans = in_spans > grown - grown / 4;
    growth.used = rr_arena.used;
    growth.span_bytes = rr_arena.span_bytes;
    const bool large = rr_arena.used + request >= HUGE_FROM;
    if (large)
        collapse_if_full();
    /* The last step says nothing of one large block, or of a table from calloc. */
    const bool more_of_the_same = growth.filled && use != RR_USE_CALLOC && request <= size / 4;
    growth.dense = mostly_spans || more_of_the_same ||
                   rr_prefault_expects_dense(use == RR_USE_CALLOC ? use : RR_USE_MALLOC, size);

    size_t small = size;
    if (growth.dense && !growth.suspended && large) {
        const uintptr_t small_end = rr_align_up((uintptr_t)start + RR_HUGE_PAGE / 2, RR_HUGE_PAGE);
        small = mostly_spans ? 0 : rr_min(size, small_end - (uintptr_t)start);
    }
    if (small != 0)
        rr_os_advise_huge(start, small, false);
    if (small != size)
        use_huge_pages(start + small, size - small);
    rr_prefault_exempt(start + small, size - small);
    if (large || (uintptr_t)growth.small + growth.small_size != (uintptr_t)start) {
        growth.small = start;
        growth.small_size = 0;
    }
    growth.small_size += small;
}

/* At least `size`, and up to the end of a huge page. */
static size_t step_from(const char *start, size_t size)
{
    const size_t odd = (uintptr_t)start % RR_HUGE_PAGE;
    return rr_align_up(odd + size, RR_HUGE_PAGE) - odd;
}

static char *map_at(char *start, size_t size, bool *taken)
{
    char *got = rr_backing_map_arena(start, size, false);
    *taken = got != NULL && got != start;
    if (*taken)
        rr_backing_unmap(got, size);
    return *taken ? NULL : got;
}

/* Maps up to `*step` bytes, and at least `size`, in a hole, and links `run` there. */
static bool fill_hole(rr_run_t *run, size_t size, size_t *step)
{
    rr_run_t *hole = rr_free_find(RR_RUN_HOLE, size);
    if (hole == NULL)
        return false;
    const size_t part = rr_min(step_from(hole->start, *step), rr_run_size(hole));
    bool taken = false; /* the addresses are another's now */
    run->start = map_at(hole->start, *step = part, &taken);
    if (run->start == NULL && !taken)
        run->start = map_at(hole->start, *step = size, &taken);
    if (run->start != NULL)
        rr_arena_link(run, hole);
    if (run->start != NULL || taken)
        rr_free_consume(hole, taken ? rr_run_size(hole) : *step);
    return run->start != NULL;
}

static bool add_at_top(rr_run_t *run, size_t size)
{
    run->start = rr_backing_map_arena(growth.end, size, true);
    if (run->start == NULL)
        return false;
    if (!rr_map_cover(run->start, size)) {
        rr_backing_unmap(run->start, size);
        return false;
    }
    growth.end = run->start + size;
    rr_arena_link(run, NULL);
    return true;
}

rr_run_t *rr_growth_extend(size_t size, rr_use_t use)
{
    rr_run_t *run = rr_header_take();
    if (run == NULL)
        return NULL;
    size_t step = rr_max(size, rr_min(rr_arena_size() / 4, MAX_STEP));
    if (!fill_hole(run, size, &step) && !add_at_top(run, step = step_from(growth.end, step)) &&
        !add_at_top(run, step = size)) {
        rr_header_give(run);
        return NULL;
    }
    choose_pages(run->start, step, size, use);
    rr_run_set_size(run, step);
    return rr_arena_free(run, RR_RUN_CLEAN);
}

void rr_growth_after_purge(rr_run_t *run)
{
    const size_t size = rr_run_size(run);
    const size_t extent = rr_arena_size() + rr_arena.free[RR_RUN_HOLE].bytes;
    if (size < rr_max(growth.scarce ? LEAST_HOLE_IF_SCARCE : LEAST_HOLE, extent / MOST_HOLES) ||
        !rr_backing_unmap(run->start, size))
        return;
    growth.small_size = 0;
    rr_prefault_forget(run->start, size);
    rr_free_remove(run);
    rr_arena_free(run, RR_RUN_HOLE);
}

void rr_growth_retreat(size_t size)
{
    if (size / HOPELESS_RATIO > rr_max(rr_arena_size() + rr_arena.mapping_bytes, MAX_STEP))
        return;
    growth.scarce = true;
    /* A new hole absorbs the one above it, so the walk goes on from what is below. */
    for (rr_run_t *run = rr_arena.top, *lower; run != NULL; run = lower) {
        lower = run->lower;
        if (run->state == RR_RUN_DIRTY || run->state == RR_RUN_CLEAN)
            rr_growth_after_purge(run);
    }
}

static void advise_arena(bool huge)
{
    for (const rr_run_t *run = rr_arena.top; run != NULL; run = run->lower) {
        const char *end = rr_run_end(run);
        while (rr_run_below(run) != NULL)
            run = run->lower;
        if (run->state != RR_RUN_HOLE)
            rr_os_advise_huge(run->start, (size_t)(end - run->start), huge);
    }
    growth.suspended = !huge;
    rr_prefault_exempt(NULL, 0);
}

/* Left alone, the kernel would fill the purged holes of a sparse heap to make huge pages again. */
void rr_growth_review(void)
{
    if (!growth.advised)
        return;
    const size_t holes = rr_arena.ragged + rr_arena.hollow;
    if (!growth.suspended && holes > RAGGED_SLACK + rr_arena.used / 4)
        advise_arena(false);
    else if (growth.suspended && growth.dense && holes < rr_arena.used / 8)
        advise_arena(true);
}
