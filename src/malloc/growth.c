/* Grows and shrinks the arena, and chooses its page size.
 *
 * A huge page is resident as a whole, so it pays only where nearly all of it is used. The arena
 * starts on small pages, and moves each part that has filled up to huge ones. Once it is large, new
 * parts get them at once, if spans drive the growth, or blocks that the program has been filling.
 * For blocks, the start of each step stays on small pages, so that a change of habit shows. */
#include "malloc/growth.h"

#include "malloc/arena.h"
#include "malloc/pagemap.h"
#include "malloc/prefault.h"
#include "os/arena.h"
#include "os/memory.h"

enum {
    MAX_STEP = 64 << 20,
    HUGE_FROM = 8 << 20,    /* below this, a part-used huge page is too large a share */
    RAGGED_SLACK = 8 << 20, /* clean bytes in part-used huge pages that are never worth a change */
    LEAST_UNMAP = 256 << 10 /* smaller holes would use up the kernel's count of mappings */
};

static struct {
    char *end;   /* where the arena would best go on */
    char *small; /* the part of the last step that is on small pages */
    size_t small_size;
    size_t used, span_bytes; /* the arena's figures at the last step */
    bool dense;              /* as judged then */
    bool advised;            /* some of the arena was given huge pages */
    bool suspended;          /* and they were turned off again */
} growth;

static void use_huge_pages(char *start, size_t size)
{
    rr_os_advise_huge(start, size, true);
    growth.advised = true;
}

/* Moves the last step's small pages to huge ones, if that costs next to no memory. */
static void collapse_if_full(void)
{
    if (growth.small_size < RR_HUGE_PAGE || growth.suspended ||
        rr_os_resident(growth.small, growth.small_size) <
            growth.small_size - growth.small_size / 16)
        return;
    use_huge_pages(growth.small, growth.small_size);
    rr_os_collapse(growth.small, growth.small_size);
}

static void choose_pages(char *start, size_t size, size_t request)
{
    const size_t grown = rr_arena.used - rr_min(rr_arena.used, growth.used) + request;
    const size_t in_spans = rr_arena.span_bytes - rr_min(rr_arena.span_bytes, growth.span_bytes);
    const bool mostly_spans = in_spans > grown - grown / 4;
    growth.used = rr_arena.used;
    growth.span_bytes = rr_arena.span_bytes;
    growth.dense = mostly_spans || rr_prefault_expects_dense(size);
    collapse_if_full();

    size_t small = size;
    if (growth.dense && !growth.suspended && rr_arena.used + request >= HUGE_FROM) {
        const uintptr_t small_end = rr_align_up((uintptr_t)start + RR_HUGE_PAGE / 2, RR_HUGE_PAGE);
        small = mostly_spans ? 0 : rr_min(size, small_end - (uintptr_t)start);
    }
    if (small != 0)
        rr_os_advise_huge(start, small, false);
    if (small != size)
        use_huge_pages(start + small, size - small);
    rr_prefault_exempt(start + small, size - small);
    growth.small = start;
    growth.small_size = small;
}

static char *map_step(size_t size)
{
    char *start = rr_os_arena_map(growth.end, size);
    if (start != NULL && !rr_map_cover(start, size)) {
        rr_os_unmap(start, size);
        return NULL;
    }
    return start;
}

rr_run_t *rr_growth_extend(size_t size)
{
    rr_run_t *run = rr_header_take();
    if (run == NULL)
        return NULL;
    /* A step ends on a huge page, if the arena goes on where it stopped. */
    const size_t odd = (uintptr_t)growth.end % RR_HUGE_PAGE;
    const size_t usual = rr_max(size, rr_min(rr_arena_size() / 4, MAX_STEP));
    size_t step = rr_align_up(odd + usual, RR_HUGE_PAGE) - odd;
    run->start = map_step(step);
    if (run->start == NULL)
        run->start = map_step(step = size);
    if (run->start == NULL) {
        rr_header_give(run);
        return NULL;
    }
    choose_pages(run->start, step, size);
    growth.end = run->start + step;
    rr_run_set_size(run, step);
    rr_arena_link(run, NULL);
    return rr_arena_free(run, RR_RUN_CLEAN);
}

void rr_growth_retreat(void)
{
    growth.small_size = 0;
    for (rr_run_t *run = rr_arena.top, *lower; run != NULL; run = lower) {
        lower = run->lower;
        if (!rr_run_is_free(run) || rr_run_size(run) < LEAST_UNMAP ||
            !rr_os_unmap(run->start, rr_run_size(run)))
            continue;
        if (run == rr_arena.top)
            growth.end = run->start;
        rr_free_remove(run);
        rr_arena_unlink(run);
    }
}

static void advise_arena(bool huge)
{
    for (const rr_run_t *run = rr_arena.top; run != NULL; run = run->lower) {
        const char *end = rr_run_end(run);
        while (rr_run_below(run) != NULL)
            run = run->lower;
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
    if (!growth.suspended && rr_arena.ragged > RAGGED_SLACK + rr_arena.used / 4)
        advise_arena(false);
    else if (growth.suspended && growth.dense && rr_arena.ragged < rr_arena.used / 8)
        advise_arena(true);
}
