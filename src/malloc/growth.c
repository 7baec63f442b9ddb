/* Grows and shrinks the arena, and chooses its page size.
 *
 * A huge page is resident as a whole, so it pays only where nearly all of it is used. The arena
 * starts on small pages. Spans get used by nature; medium blocks may not be, so where they drive
 * the growth, part of each step stays on small pages as a probe, and the next step asks the kernel
 * how much of that was touched. */
#include "malloc/growth.h"

#include "malloc/arena.h"
#include "malloc/pagemap.h"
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
    char *probe; /* the part of the last step that is on small pages */
    size_t probe_size;
    size_t used, span_bytes; /* the arena's figures at the last step */
    bool dense;
    bool advised;   /* some of the arena was given huge pages */
    bool suspended; /* and they were turned off again */
} growth;

/* Tells whether the probe was touched nearly all over, and if so moves it to huge pages. */
static bool judge_probe(void)
{
    if (growth.probe_size == 0)
        return growth.dense;
    const size_t touched = rr_os_resident(growth.probe, growth.probe_size);
    if (touched < growth.probe_size - growth.probe_size / 4)
        return false;
    if (!growth.suspended) {
        rr_os_advise_huge(growth.probe, growth.probe_size, true);
        growth.advised = true;
        if (touched >= growth.probe_size - growth.probe_size / 16)
            rr_os_collapse(growth.probe, growth.probe_size);
    }
    return true;
}

static void choose_pages(char *start, size_t size)
{
    const size_t grown = rr_arena.used - rr_min(rr_arena.used, growth.used);
    const size_t in_spans = rr_arena.span_bytes - rr_min(rr_arena.span_bytes, growth.span_bytes);
    const bool mostly_spans = in_spans > grown - grown / 4;
    growth.used = rr_arena.used;
    growth.span_bytes = rr_arena.span_bytes;
    growth.dense = judge_probe();

    size_t small = size;
    if (growth.dense && !growth.suspended && rr_arena.used >= HUGE_FROM) {
        const uintptr_t probe_end = rr_align_up((uintptr_t)start + RR_HUGE_PAGE / 2, RR_HUGE_PAGE);
        small = mostly_spans ? 0 : rr_min(size, probe_end - (uintptr_t)start);
    }
    if (small != 0)
        rr_os_advise_huge(start, small, false);
    if (small != size) {
        rr_os_advise_huge(start + small, size - small, true);
        growth.advised = true;
    }
    growth.probe = start;
    growth.probe_size = small;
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
    choose_pages(run->start, step);
    growth.end = run->start + step;
    rr_run_set_size(run, step);
    rr_arena_link(run, NULL);
    return rr_arena_free(run, RR_RUN_CLEAN);
}

void rr_growth_retreat(void)
{
    growth.probe_size = 0;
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

bool rr_growth_is_dense(void)
{
    return growth.dense;
}
