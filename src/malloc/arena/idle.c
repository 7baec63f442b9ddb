/* Decides how much freed memory stays resident.
 *
 * The cap on idle memory is enforced by the call that passes it, so a process that then sleeps is
 * already small. It rises by each byte that was purged and then needed again, falls while idle
 * memory goes unused, and never passes a fixed amount plus the memory in use. */
#include "malloc/arena/idle.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "malloc/arena/growth.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/prefault.h"
#include "os/memory.h"
#include "os/process.h"

enum {
    LEAST_CAP = 16 << 20,
    MOST_CAP = 32 << 20,
    LEAST_PART = 256 << 10, /* a multiple of any page size */
    PERIOD_MS = 1000,
    MAP_PURGE_STRETCH = 16 << 20 /* the page map is purged for whole clean stretches of this size */
};

static struct {
    size_t earned;  /* what reuse has added to the cap */
    size_t purged;  /* lately, and not yet needed again */
    size_t trough;  /* the least idle memory in this period */
    size_t refused; /* idle memory when a purge last failed, as it does under mlockall */
    uint64_t period_start;
} idle;

static size_t cap(void)
{
    const size_t used = rr_arena.used;
    return rr_max(rr_min(LEAST_CAP + used / 8 + idle.earned, MOST_CAP + used),
                  idle.refused + rr_max(idle.refused / 2, LEAST_CAP));
}

/* Purges the page map for the stretches that the bytes from `from` to `to` made wholly clean. */
static void purge_map(const rr_run_t *clean, uintptr_t from, uintptr_t to)
{
    const uintptr_t start = rr_max(rr_align_down(from, MAP_PURGE_STRETCH),
                                   rr_align_up((uintptr_t)clean->start, MAP_PURGE_STRETCH));
    const uintptr_t end = rr_min(rr_align_up(to, MAP_PURGE_STRETCH),
                                 rr_align_down((uintptr_t)rr_run_end(clean), MAP_PURGE_STRETCH));
    if (start < end)
        rr_map_purge((const char *)start, end - start);
}

/* Cuts a run that is in no list down to the part from `from` to `to`, as far as there are headers,
 * and lists the rest as dirty. */
static rr_run_t *cut_out(rr_run_t *run, uintptr_t from, uintptr_t to)
{
    const uintptr_t start = (uintptr_t)run->start;
    rr_run_t *rest = to < (uintptr_t)rr_run_end(run) ? rr_arena_split(run, to - start) : NULL;
    if (rest != NULL)
        rr_arena_free(rest, RR_RUN_DIRTY);
    rr_run_t *part = from > start ? rr_arena_split(run, from - start) : NULL;
    if (part == NULL)
        return run;
    rr_arena_free(run, RR_RUN_DIRTY);
    return part;
}

/* One locked page makes the system refuse a whole range. This tries ever smaller parts at each end
 * of a run that is in no list, and cuts it down to the first part that is accepted. */
static bool purge_part(rr_run_t **run)
{
    const uintptr_t start = (uintptr_t)(*run)->start, end = (uintptr_t)rr_run_end(*run);
    for (size_t part = (end - start) / 2; part >= LEAST_PART; part /= 2) {
        part = rr_align_down(part, LEAST_PART);
        const bool lower = rr_backing_purge((void *)start, part);
        if (!lower && !rr_backing_purge((void *)(end - part), part))
            continue;
        *run = lower ? cut_out(*run, start, start + part) : cut_out(*run, end - part, end);
        return rr_run_size(*run) == part;
    }
    return false;
}

/* Purges about `want` bytes of a dirty run, from the top since allocation starts at the bottom.
 * Huge pages are kept whole: if the run has any, its ragged ends wait for another turn. Tells how
 * many bytes; 0 if the system refuses. */
static size_t purge_run(rr_run_t *run, size_t want)
{
    const uintptr_t first = rr_align_up((uintptr_t)run->start, RR_HUGE_PAGE);
    const uintptr_t last = rr_align_down((uintptr_t)rr_run_end(run), RR_HUGE_PAGE);
    rr_free_remove(run);
    run->state = RR_RUN_BLOCK; /* so that what is cut off does not merge back */
    if (first < last && want < rr_arena_idle() + rr_run_size(run))
        run = cut_out(run, last - rr_min(last - first, rr_align_up(want, RR_HUGE_PAGE)), last);
    if (!rr_backing_purge(run->start, rr_run_size(run)) && !purge_part(&run)) {
        rr_arena_free(run, RR_RUN_DIRTY);
        return 0;
    }
    const uintptr_t end = (uintptr_t)rr_run_end(run);
    const size_t size = rr_run_size(run);
    rr_prefault_forget(run->start, size);
    run = rr_arena_free(run, RR_RUN_CLEAN);
    purge_map(run, end - size, end);
    rr_growth_after_purge(run);
    return size;
}

void rr_idle_purge(size_t most)
{
    /* A run that is refused becomes the newest, so this passes each once. */
    size_t purged = 0, refused = 0;
    while (purged < most && refused < rr_arena_idle()) {
        const size_t size = rr_run_size(rr_arena.oldest);
        const size_t done = purge_run(rr_arena.oldest, most - purged);
        refused += done == 0 ? size : 0;
        purged += done;
    }
    idle.refused = refused != 0 && purged < most ? rr_arena_idle() : 0;
    idle.purged += purged;
    idle.trough = rr_min(idle.trough, rr_arena_idle());
    rr_arena.purged += purged;
    rr_growth_review();
}

void rr_idle_after_take(size_t clean)
{
    idle.trough = rr_min(idle.trough, rr_arena_idle());
    idle.refused = rr_min(idle.refused, rr_arena_idle());
    if (clean == 0)
        return;
    const size_t again = rr_min(clean, idle.purged);
    idle.purged -= again;
    idle.earned = rr_min(idle.earned + again, MOST_CAP + rr_arena.peak);
    rr_growth_review();
}

/* Once a period, forgets half of what was not needed in it. */
static void decay(void)
{
    const uint64_t now = rr_os_milliseconds();
    if (now - idle.period_start < PERIOD_MS)
        return;
    const size_t earned = rr_min(idle.earned, MOST_CAP + rr_arena.used);
    idle.earned = earned - rr_min(earned, idle.trough / 2);
    idle.purged /= 2;
    idle.trough = SIZE_MAX;
    idle.period_start = now;
}

void rr_idle_after_give(void)
{
    if (rr_arena_idle() <= LEAST_CAP)
        return;
    decay();
    const size_t most = cap();
    /* Going an eighth below the cap spreads the system call over many frees. */
    if (rr_arena_idle() > most)
        rr_idle_purge(rr_arena_idle() - most + most / 8);
}
