/* Decides which clean pages to fault in ahead of their use.
 *
 * One system call for many pages is several times cheaper than their faults, above all in a virtual
 * machine, but a page that is then never used is wasted. Spans fill by nature. Whether blocks do is
 * learnt from a witness: a page of a recent block that was left out, and that the kernel is asked
 * about when the next block is taken. */
#include "malloc/arena/prefault.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "os/memory.h"

enum {
    AHEAD_SHARE = 32, /* beyond a run, this fraction of the memory in use */
    MOST_AHEAD = 256 << 10,
    MOST_TRUST = 64 << 20,
    TRUST_REACH = 4,  /* a block may be this many times the trust */
    WITNESS_SHARE = 8 /* a new witness each time this fraction of the trust is spent */
};

typedef struct {
    char *start, *end;
} range_t;

typedef struct {
    char *witness;    /* or NULL */
    size_t attested;  /* the bytes that the witness speaks for */
    size_t unsampled; /* bytes of blocks since the last witness */
    size_t trust;     /* bytes attested since a witness was last found untouched */
} habit_t;

static struct {
    range_t ahead; /* clean, but faulted in */
    range_t exempt;
    habit_t habits[RR_USE_CALLOC + 1];
} prefault;

static bool holds(range_t range, const char *address)
{
    return (uintptr_t)address - (uintptr_t)range.start < (uintptr_t)(range.end - range.start);
}

bool rr_prefault_expects_dense(rr_use_t use, size_t size)
{
    if (use > RR_USE_CALLOC)
        return use == RR_USE_DENSE;
    habit_t *habit = &prefault.habits[use];
    if (habit->witness != NULL) {
        const bool touched = rr_os_resident(habit->witness, rr_os_page_size()) != 0;
        habit->trust = touched ? rr_min(habit->trust + habit->attested, MOST_TRUST) : 0;
        habit->witness = NULL;
    }
    return habit->trust != 0 && rr_min(size / TRUST_REACH, MOST_TRUST) <= habit->trust;
}

/* A page well into the range, where a block that is only begun does not reach; or NULL. */
static char *choose_witness(habit_t *habit, char *start, char *end)
{
    const size_t size = (size_t)(end - start);
    habit->unsampled = rr_min(habit->unsampled + size, MOST_TRUST);
    if (habit->unsampled < habit->trust / WITNESS_SHARE)
        return NULL;
    char *witness = start + rr_align_down(size - size / 4, rr_os_page_size());
    if (holds(prefault.exempt, witness))
        witness = prefault.exempt.start - rr_os_page_size();
    if (!holds((range_t){start + rr_os_page_size(), end}, witness))
        return NULL;
    habit->attested = habit->unsampled;
    habit->unsampled = 0;
    return habit->witness = witness;
}

/* Takes in the start of the clean run above too, if the arena is growing there. */
static char *reach_ahead(const rr_run_t *run)
{
    const rr_run_t *above = rr_run_above(run);
    char *end = rr_run_end(run);
    if (above == NULL || above != rr_arena.top || above->state != RR_RUN_CLEAN)
        return end;
    const size_t ahead =
        rr_min(rr_min(rr_arena.used / AHEAD_SHARE, MOST_AHEAD), rr_run_size(above));
    prefault.ahead = (range_t){end, end + rr_align_down(ahead, rr_os_page_size())};
    return prefault.ahead.end;
}

rr_prefault_t rr_prefault_plan(const rr_run_t *run, char *start, rr_use_t use)
{
    const rr_prefault_t nothing = {0};
    char *end = rr_run_end(run);
    if (holds(prefault.ahead, start))
        start = prefault.ahead.end;
    if (start >= end || holds(prefault.exempt, start))
        return nothing;
    const bool dense = rr_prefault_expects_dense(use, (size_t)(end - start));
    char *witness = use <= RR_USE_CALLOC ? choose_witness(&prefault.habits[use], start, end) : NULL;
    if (!dense)
        return nothing;
    return (rr_prefault_t){
        start, holds(prefault.exempt, end - 1) ? prefault.exempt.start : reach_ahead(run), witness};
}

void rr_prefault_now(const rr_prefault_t *plan)
{
    char *start = plan->start;
    if (plan->skipped != NULL) {
        rr_backing_populate(start, (size_t)(plan->skipped - start));
        start = plan->skipped + rr_os_page_size();
    }
    if (start != plan->end)
        rr_backing_populate(start, (size_t)(plan->end - start));
}

void rr_prefault_exempt(char *start, size_t size)
{
    prefault.exempt.start = start;
    prefault.exempt.end = start + size;
}

void rr_prefault_forget(const char *start, size_t size)
{
    const range_t purged = {(char *)start, (char *)start + size};
    for (size_t use = 0; use < RR_COUNT(prefault.habits); use++)
        if (holds(purged, prefault.habits[use].witness))
            prefault.habits[use].witness = NULL;
    if (holds(purged, prefault.exempt.start))
        prefault.exempt.end = prefault.exempt.start;
    if (holds(purged, prefault.ahead.start))
        prefault.ahead.end = prefault.ahead.start;
}
