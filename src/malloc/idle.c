/* Decides how much freed memory stays resident.
 *
 * The cap on idle memory is enforced by the call that passes it, so a process that then sleeps is
 * already small. It rises by each byte that was purged and then needed again, falls while idle
 * memory goes unused, and never passes a fixed amount plus half of the memory in use. */
#include "malloc/idle.h"

#include "malloc/arena.h"
#include "malloc/growth.h"
#include "malloc/pagemap.h"
#include "malloc/prefault.h"
#include "os/memory.h"
#include "os/process.h"

enum {
    LEAST_CAP = 4 << 20,
    MOST_CAP = 32 << 20,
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
    return rr_max(rr_min(LEAST_CAP + used / 8 + idle.earned, MOST_CAP + used / 2),
                  2 * idle.refused);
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

/* Purges the upper `want` bytes of a dirty run, or a little more to keep huge pages whole, since
 * allocation starts from the lower end. Tells how many; 0 if the system refuses. */
static size_t purge_run(rr_run_t *run, size_t want)
{
    const uintptr_t start = (uintptr_t)run->start, end = (uintptr_t)rr_run_end(run);
    const uintptr_t cut = want < end - start ? rr_align_down(end - want, RR_HUGE_PAGE) : start;
    rr_free_remove(run);
    rr_run_t *upper = cut > start ? rr_arena_split(run, cut - start) : NULL;
    if (upper != NULL) {
        rr_free_insert(run);
        run = upper;
    }
    const size_t size = rr_run_size(run);
    if (!rr_os_purge(run->start, size)) {
        rr_arena_free(run, RR_RUN_DIRTY);
        return 0;
    }
    rr_prefault_forget(run->start, size);
    run = rr_arena_free(run, RR_RUN_CLEAN);
    purge_map(run, end - size, end);
    rr_growth_after_purge(run);
    return size;
}

void rr_idle_purge(size_t most)
{
    /* A run that is refused becomes the newest, so this passes each run once. */
    size_t purged = 0, left = rr_arena_idle();
    bool refused = false;
    while (purged < most && left != 0 && rr_arena.oldest != NULL) {
        left -= rr_min(left, rr_run_size(rr_arena.oldest));
        const size_t size = purge_run(rr_arena.oldest, most - purged);
        refused |= size == 0;
        purged += size;
    }
    idle.refused = refused && purged < most ? rr_arena_idle() : 0;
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
    idle.earned = rr_min(idle.earned + again, MOST_CAP + rr_arena.peak / 2);
    rr_growth_review();
}

/* Once a period, forgets half of what was not needed in it. */
static void decay(void)
{
    const uint64_t now = rr_os_milliseconds();
    if (now - idle.period_start < PERIOD_MS)
        return;
    const size_t earned = rr_min(idle.earned, MOST_CAP + rr_arena.used / 2);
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
