/* Carries out the plans of arena/residency.h, and makes their system calls with the arena and the
 * owners unlocked. */
#include "malloc/thread/purge.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/backing.h"
#include "malloc/arena/pages.h"
#include "malloc/thread/owner.h"
#include "malloc/thread/spans.h"
#include "os/wait.h"

#include <errno.h>

/* Returns the bytes purged. */
static size_t purge_span(rr_run_t *span, unsigned skip_events)
{
    rr_isolated_t isolated;
    if (!rr_spans_isolate(span, skip_events, &isolated))
        return 0;
    for (uint64_t left = isolated.pages; left != 0;) {
        const unsigned first = (unsigned)__builtin_ctzll(left);
        const size_t from = first * (size_t)RR_PAGE;
        const size_t to = from + (size_t)__builtin_ctzll(~(left >> first)) * RR_PAGE;
        left &= ~rr_span_page_mask(from, to);
        if (!rr_backing_purge(span->start + from, to - from))
            isolated.pages &= ~rr_span_page_mask(from, to);
    }
    rr_spans_put_back(span, &isolated);
    return (size_t)__builtin_popcount(isolated.pages) * RR_PAGE;
}

static bool step(size_t limit)
{
    size_t span_free_bytes = 0, purged = 0;
    for (rr_owner_t *owner = &rr_shared_owner; owner != NULL; owner = rr_owner_next(owner))
        span_free_bytes += RR_LOAD(owner->span_free_bytes);
    const int saved = errno;
    const uint64_t now = rr_os_coarse_clock_ms();
    errno = saved;
    rr_purge_plan_t plan;
    rr_arena_lock();
    rr_residency_plan(&plan, now, span_free_bytes);
    rr_malloc_unlock(&rr_arena.lock);
    for (size_t i = 0; i < plan.span_count; i++)
        purged += purge_span(plan.spans[i], plan.skip_events);
    rr_pages_purge(&plan, purged, limit);
    return plan.more_forced;
}

bool rr_purge_step(void)
{
    return step(RR_PLAN_BYTES);
}

size_t rr_purge_all(void)
{
    rr_malloc_lock(&rr_arena.lock);
    const size_t before = rr_arena.purged;
    rr_pages_make_dirty(RR_RUN_PREFAULTED);
    rr_pages_make_dirty(RR_RUN_UNPURGEABLE);
    rr_residency_force_purge();
    rr_malloc_unlock(&rr_arena.lock);
    while (step(SIZE_MAX))
        continue;
    rr_malloc_lock(&rr_arena.lock);
    const size_t purged = rr_arena.purged - before;
    rr_malloc_unlock(&rr_arena.lock);
    return purged;
}
