/* The residency policy. It acts on what the allocator knows, and never guesses how the program will
 * use a block.
 *
 * Prefaulting: spans normally fill up, so only they are prefaulted, and in a large heap get huge
 * pages. The pages of a larger block are faulted in by the program's own writes.
 *
 * Dirty runs: free runs stay resident up to a cap, and the call that exceeds it purges. The cap
 * rises by each refaulted byte (one that was purged and then needed again), and falls while dirty
 * memory stays unused. It has two upper limits. `ceiling` keeps a process small when it goes idle.
 * `peak_limit` keeps dirty runs that are too short for the requests from adding much to peak usage.
 * Both rise once the refaulted bytes exceed a threshold that grows with peak usage.
 *
 * Spans: a free block holds no metadata, so its pages can be purged while its span is in use. While
 * spans have many free bytes, a cursor scans them in a circle, at a rate set by the bytes freed and
 * faulted in. */
#include "malloc/arena/residency.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/tuning.h"
#include "os/memory.h"

enum {
    PREFAULT_DIVISOR = 128, /* prefault the new span, plus 1/N of the bytes in spans */
    MIN_PREFAULT = 16 << 10,
    MAX_PREFAULT = 256 << 10,
    HUGE_PAGE_THRESHOLD = 8 << 20, /* of spans; below it, a part-used huge page wastes too much */

    BASE_CAP = 16 << 20,
    CEILING = 32 << 20,          /* on top of the memory in use */
    EXEMPT_BYTES = 49 << 20,     /* of peak usage, not counted in the ceiling's threshold */
    BASE_OVER_PEAK_DIVISOR = 32, /* dirty runs may add 1/N to peak usage, */
    REFAULTED_PER_OVER_PEAK = 8, /* plus 1/N of the refaulted bytes, */
    MAX_OVER_PEAK_DIVISOR = 10,  /* up to 1/N of the peak; less causes too many faults */
    MIN_OVER_PEAK = 256 << 10,
    PERIOD_MS = 1000,
    DECAY_PER_MS = 32 << 10, /* faults at this rate take about 2% of a processor */
    RISE_PER_REFAULTED = 4,
    DECAY_CHECK_BYTES = 1 << 20, /* freed between calls of decay while the ceiling is raised */

    MIN_SPAN_FREE = 16 << 20, /* spans are not purged while they have less free */
    SCAN_PER_FREED = 8,       /* bytes of spans to scan for each byte freed */
    SCAN_PER_FAULTED = 32,
    REVIEW_DIVISOR = 32, /* run review_spans each time 1/N of the spans is freed or faulted in */
    MIN_REVIEW = 4 << 20,

    /* Costs, as the number of bytes that take as long to purge: about 0.1 ms per MiB. A plan can
     * hold the arena's largest block, so that purging keeps up with freeing. */
    PLAN_COST = 32 << 20,
    CALL_COST = 128 << 10,
    SPLIT_COST = 8 << 20,     /* of splitting a huge page to purge part of it */
    MAX_PURGE_CALL = 4 << 20, /* bytes per madvise, which fails if any page is locked */
    PLAN_STEPS = 256          /* the most runs that the cursor passes in one plan */
};

_Static_assert(PLAN_COST + MAX_PURGE_CALL <= RR_PLAN_BYTES, "a plan with its last run must fit");

_Atomic bool rr_purge_due;

static struct {
    size_t growth;      /* what refaults have added to the cap */
    size_t purged;      /* bytes purged recently, and not yet needed again */
    size_t min_dirty;   /* the fewest dirty bytes in this period */
    uint64_t refaulted; /* bytes purged and needed again, with decay */
    uint64_t period_start;
    size_t forced; /* dirty bytes to purge regardless of the cap */

    size_t runs_freed;            /* bytes, since the last call of decay */
    size_t blocks_freed, faulted; /* bytes, since the last call of review_spans */
    size_t to_scan;               /* bytes of spans that the cursor has still to pass */
    unsigned skip_events;         /* skip spans with these events; 0 in a forced purge */
} policy;

size_t rr_residency_prefault_size(size_t size)
{
    if (rr_tuning.huge_all)
        return 0;
    /* Huge pages larger than RR_HUGE_PAGE take too long to zero. */
    if (rr_tuning.huge_spans && rr_arena.span_bytes >= HUGE_PAGE_THRESHOLD &&
        rr_os_huge_page_size() == RR_HUGE_PAGE)
        return RR_HUGE_PAGE;
    size += rr_align_down(rr_min(rr_arena.span_bytes / PREFAULT_DIVISOR, MAX_PREFAULT),
                          rr_os_page_size());
    return size >= MIN_PREFAULT ? size : 0;
}

static size_t retained_by_tuning(void)
{
    return rr_max(RR_LOAD(rr_tuning.trim_threshold), RR_LOAD(rr_tuning.top_pad));
}

/* How far a limit rises once the refaulted bytes exceed `threshold`. */
static size_t rise_past(uint64_t threshold)
{
    const uint64_t bytes =
        policy.refaulted > threshold ? (policy.refaulted - threshold) * RISE_PER_REFAULTED : 0;
    return (size_t)(bytes < rr_arena.peak ? bytes : rr_arena.peak);
}

/* A heap of up to 64 MiB exceeds the threshold after it is freed and rebuilt once, and any heap
 * after three times. */
static size_t ceiling_rise(void)
{
    const uint64_t counted = rr_arena.peak - rr_min(rr_arena.peak, EXEMPT_BYTES);
    return rise_past(counted * 8 / 3);
}

static size_t ceiling(void)
{
    return CEILING + rr_max(rr_arena.used, ceiling_rise());
}

static size_t peak_limit(void)
{
    const size_t peak = rr_arena.peak, max = peak / MAX_OVER_PEAK_DIVISOR;
    const uint64_t growth =
        peak / BASE_OVER_PEAK_DIVISOR + policy.refaulted / REFAULTED_PER_OVER_PEAK;
    return peak - rr_arena.used - rr_arena.mapping_bytes +
           rr_max(growth < max ? (size_t)growth : max, MIN_OVER_PEAK) +
           rise_past(2 * (uint64_t)peak);
}

/* The dirty bytes above the cap. `margin` adds some, so that one purge lasts for many frees. */
static size_t excess(bool margin)
{
    const size_t used = rr_arena.used, dirty = rr_arena_dirty_bytes();
    const size_t max = rr_min(ceiling(), peak_limit());
    const size_t own = rr_min(BASE_CAP + used / 8 + policy.growth, max);
    const size_t cap = rr_max(own, retained_by_tuning());
    if (dirty <= cap)
        return 0;
    return dirty -
           rr_max(cap - (margin ? rr_min(own / 8, MAX_PURGE_CALL) : 0), retained_by_tuning());
}

static bool review_is_due(void)
{
    return rr_arena.span_bytes > MIN_SPAN_FREE &&
           policy.blocks_freed + policy.faulted >
               rr_max(rr_arena.span_bytes / REVIEW_DIVISOR, MIN_REVIEW);
}

static void update_due(void)
{
    const bool due = excess(false) != 0 || policy.forced != 0 || policy.to_scan != 0 ||
                     (policy.growth != 0 &&
                      policy.runs_freed > (ceiling_rise() != 0 ? DECAY_CHECK_BYTES : BASE_CAP)) ||
                     review_is_due();
    if (due != RR_LOAD(rr_purge_due))
        RR_STORE(rr_purge_due, due);
}

static void add_to(size_t *count, size_t bytes)
{
    *count = rr_min(*count + bytes, rr_arena_size());
}

void rr_residency_after_alloc(size_t clean)
{
    policy.min_dirty = rr_min(policy.min_dirty, rr_arena_dirty_bytes());
    if (clean == 0)
        return;
    const size_t again = rr_min(clean, policy.purged);
    policy.purged -= again;
    policy.growth = rr_min(policy.growth + again, CEILING + rr_arena.peak);
    policy.refaulted += again;
    add_to(&policy.faulted, clean);
    update_due();
}

void rr_residency_after_free(size_t pages, size_t blocks)
{
    add_to(&policy.runs_freed, pages);
    add_to(&policy.blocks_freed, blocks);
    update_due();
}

void rr_residency_after_purge(size_t size)
{
    rr_arena.purged += size;
    policy.purged = rr_min(policy.purged + size, rr_arena.peak);
    policy.min_dirty = rr_min(policy.min_dirty, rr_arena_dirty_bytes());
}

void rr_residency_after_mapping(size_t size)
{
    const size_t purgeable =
        rr_arena_dirty_bytes() - rr_min(rr_arena_dirty_bytes(), retained_by_tuning());
    policy.forced = rr_max(policy.forced, rr_min(size, purgeable));
    update_due();
}

void rr_residency_force_purge(void)
{
    policy.refaulted = 0; /* memory is short, or the program wants it back */
    policy.to_scan = rr_arena.span_bytes;
    policy.skip_events = 0;
    rr_arena.cursor = NULL;
    policy.forced = rr_arena_dirty_bytes();
}

/* Once per period, lowers the cap by half of the dirty bytes that stayed unused, and decays the
 * counts of purged and refaulted bytes. */
static void decay(uint64_t now)
{
    policy.runs_freed = 0;
    if (now < policy.period_start + PERIOD_MS)
        return;
    const uint64_t decayed = (now - policy.period_start) * DECAY_PER_MS;
    policy.refaulted = policy.refaulted > decayed ? policy.refaulted - decayed : 0;
    const size_t growth = rr_min(policy.growth, ceiling());
    policy.growth = growth - rr_min(growth, policy.min_dirty / 2);
    policy.purged /= 2;
    policy.min_dirty = SIZE_MAX;
    policy.period_start = now;
}

/* Decides how far to scan. A heap that is faulting pages in makes up for them by purging spans that
 * it is not allocating from. Otherwise spans are purged only if most of their bytes are free, and a
 * span with recent frees is skipped: it will probably soon be freed whole. */
static void review_spans(size_t span_free_bytes)
{
    const size_t spans = rr_arena.span_bytes, blocks_freed = policy.blocks_freed,
                 faulted = policy.faulted;
    policy.blocks_freed = policy.faulted = 0;
    if ((policy.to_scan != 0 && policy.skip_events == 0) ||
        span_free_bytes <= rr_max(rr_max(MIN_SPAN_FREE, spans / 8), retained_by_tuning()))
        return;
    const bool sparse =
        span_free_bytes > rr_max(rr_max(2 * (size_t)MIN_SPAN_FREE, spans / 2), ceiling_rise());
    const uint64_t scan = (uint64_t)faulted * SCAN_PER_FAULTED +
                          (sparse ? (uint64_t)blocks_freed * SCAN_PER_FREED : 0);
    policy.to_scan = rr_min(policy.to_scan + (scan < spans ? (size_t)scan : spans), spans);
    policy.skip_events =
        faulted > blocks_freed / 8 ? RR_SPAN_HAD_ALLOC : RR_SPAN_HAD_ALLOC | RR_SPAN_HAD_FREE;
}

static size_t split_cost(const char *edge)
{
    return rr_map_splits_huge_page(edge) ? SPLIT_COST : 0;
}

/* Extracts about `want` bytes of the oldest dirty run, from its top, since allocation starts at the
 * bottom. If the run contains whole huge pages, it takes only those, and leaves the unaligned ends
 * for later. */
static rr_run_t *extract_for_purge(size_t want)
{
    rr_run_t *run = rr_arena.oldest;
    uintptr_t from = (uintptr_t)run->start, to = (uintptr_t)rr_run_end(run);
    if (rr_align_up(from, RR_HUGE_PAGE) < rr_align_down(to, RR_HUGE_PAGE)) {
        to = rr_align_down(to, RR_HUGE_PAGE);
        from = to - rr_min(to - rr_align_up(from, RR_HUGE_PAGE),
                           rr_align_up(rr_min(want, MAX_PURGE_CALL), RR_HUGE_PAGE));
    }
    return rr_free_extract(run, (char *)from, to - from);
}

static size_t plan_runs(rr_purge_plan_t *plan)
{
    size_t cost = 0, want = rr_max(excess(true), policy.forced);
    while (want != 0 && rr_arena.oldest != NULL && cost < PLAN_COST &&
           plan->run_count < RR_PLAN_RUNS && (cost == 0 || rr_arena.spare_count >= 2)) {
        rr_run_t *run = plan->runs[plan->run_count++] = extract_for_purge(want);
        const size_t size = rr_run_size(run);
        cost += rr_max(size, CALL_COST) + split_cost(run->start) + split_cost(rr_run_end(run));
        want -= rr_min(want, size);
        policy.forced -= rr_min(policy.forced, size);
    }
    policy.forced = rr_min(policy.forced, rr_arena_dirty_bytes());
    return cost;
}

static void plan_spans(rr_purge_plan_t *plan, size_t cost)
{
    uintptr_t last = 0; /* the huge page of the previous span */
    policy.to_scan = rr_min(policy.to_scan, rr_arena.span_bytes);
    for (size_t steps = 0; steps < PLAN_STEPS && policy.to_scan != 0 &&
                           plan->span_count < RR_PLAN_SPANS && cost < PLAN_COST / 2;
         steps++) {
        rr_run_t *run = rr_arena.cursor != NULL ? rr_arena.cursor : rr_arena.top;
        rr_arena.cursor = run->lower;
        if (run->state == RR_RUN_SPAN) {
            const uintptr_t huge_page = (uintptr_t)run->start / RR_HUGE_PAGE;
            cost += CALL_COST + (huge_page != last ? split_cost(run->start + 1) : 0);
            last = huge_page;
            plan->spans[plan->span_count++] = run;
            policy.to_scan -= rr_min(policy.to_scan, rr_run_size(run));
        }
    }
}

void rr_residency_plan(rr_purge_plan_t *plan, uint64_t now, size_t span_free_bytes)
{
    decay(now);
    if (review_is_due())
        review_spans(span_free_bytes);
    plan->run_count = plan->span_count = 0;
    plan->skip_events = policy.skip_events;
    plan_spans(plan, plan_runs(plan));
    plan->more_forced = policy.forced != 0 || (policy.to_scan != 0 && policy.skip_events == 0);
    update_due();
}
