/* Decides which clean pages to fault in ahead of their use.
 *
 * One system call for many pages is several times cheaper than their faults, above all in a virtual
 * machine, but a page that is then never used is wasted. Spans fill by nature. Whether blocks do is
 * learnt from a witness: a page of a recent block that was left out, and that the kernel is asked
 * about when the next block is taken. */
#include "malloc/prefault.h"

#include "malloc/arena.h"
#include "os/memory.h"

enum {
    AHEAD_SHARE = 32, /* beyond a span, this fraction of the memory in use */
    MOST_AHEAD = 256 << 10,
    MOST_TRUST = 64 << 20,
    WITNESS_SHARE = 8 /* a new witness each time this fraction of the trust is spent */
};

typedef struct {
    char *start, *end;
} range_t;

static struct {
    range_t ahead; /* clean, but faulted in */
    range_t exempt;
    char *witness;    /* or NULL */
    size_t attested;  /* the bytes that the witness speaks for */
    size_t unsampled; /* bytes of blocks since the last witness */
    size_t trust;     /* bytes attested since a witness was last found untouched */
} prefault;

static bool holds(range_t range, const char *address)
{
    return (uintptr_t)address - (uintptr_t)range.start < (uintptr_t)(range.end - range.start);
}

bool rr_prefault_expects_dense(size_t size)
{
    if (prefault.witness != NULL) {
        const bool touched = rr_os_resident(prefault.witness, rr_os_page_size()) != 0;
        prefault.trust = touched ? rr_min(prefault.trust + prefault.attested, MOST_TRUST) : 0;
        prefault.witness = NULL;
    }
    return rr_min(size / 4, MOST_TRUST) <= prefault.trust;
}

/* A page well into the range, where a block that is only begun does not reach; or NULL. */
static char *choose_witness(char *start, char *end)
{
    const size_t size = (size_t)(end - start);
    prefault.unsampled = rr_min(prefault.unsampled + size, MOST_TRUST);
    if (prefault.unsampled < prefault.trust / WITNESS_SHARE)
        return NULL;
    char *witness = start + rr_align_down(size - size / 4, rr_os_page_size());
    if (holds(prefault.exempt, witness))
        witness = prefault.exempt.start - rr_os_page_size();
    if (!holds((range_t){start + rr_os_page_size(), end}, witness))
        return NULL;
    prefault.attested = prefault.unsampled;
    prefault.unsampled = 0;
    return prefault.witness = witness;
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
    if (use == RR_USE_SPARSE || start >= end || holds(prefault.exempt, start))
        return nothing;
    if (use == RR_USE_DENSE)
        return (rr_prefault_t){start, reach_ahead(run), NULL};
    const bool dense = rr_prefault_expects_dense((size_t)(end - start));
    char *witness = choose_witness(start, end);
    if (holds(prefault.exempt, end - 1))
        end = prefault.exempt.start;
    return dense ? (rr_prefault_t){start, end, witness} : nothing;
}

void rr_prefault_now(const rr_prefault_t *plan)
{
    char *start = plan->start;
    if (plan->skipped != NULL) {
        rr_os_populate(start, (size_t)(plan->skipped - start));
        start = plan->skipped + rr_os_page_size();
    }
    if (start != plan->end)
        rr_os_populate(start, (size_t)(plan->end - start));
}

void rr_prefault_exempt(char *start, size_t size)
{
    prefault.exempt = (range_t){start, start + size};
}

void rr_prefault_forget(const char *start, size_t size)
{
    const range_t purged = {(char *)start, (char *)start + size};
    if (holds(purged, prefault.witness))
        prefault.witness = NULL;
    if (holds(purged, prefault.exempt.start))
        prefault.exempt.end = prefault.exempt.start;
    if (holds(purged, prefault.ahead.start))
        prefault.ahead.end = prefault.ahead.start;
}
