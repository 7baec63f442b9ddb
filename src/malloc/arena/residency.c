/* The one policy for what is resident. It acts on what the allocator knows, and never on a guess at
 * how the program will use a block.
 *
 * In     Spans fill by nature, so they alone are faulted in ahead, and in a large heap get huge
 *        pages. A page of a larger block is left for the program to write.
 * Idle   Free runs stay resident up to a cap, which the call that passes it enforces. The cap rises
 *        by each byte that was purged and then needed again, and falls while idle memory goes
 *        unused. It has a ceiling, so that a process that falls asleep is small; and another, so
 *        that runs too short for the requests add little to the peak. Both rise only once the
 *        refaulted bytes pass a threshold, which grows with the peak.
 * Spans  A free block holds nothing, so its pages can go while its span stays. While spans have
 *        much slack, a cursor goes round them at a pace set by the bytes freed and faulted in. */
#include "malloc/arena/residency.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/pagemap.h"
#include "malloc/arena/tuning.h"
#include "os/memory.h"

enum {
    AHEAD_SHARE = 128, /* beyond a span, this fraction of all spans */
    LEAST_AHEAD = 16 << 10,
    MOST_AHEAD = 256 << 10,
    HUGE_FROM = 8 << 20, /* of spans; below it, a part-used huge page is too large a share */

    LEAST_CAP = 16 << 20,
    CEILING = 32 << 20,          /* beyond the memory in use */
    EXEMPT_BYTES = 49 << 20,     /* of the peak: left out of the ceiling's threshold */
    FIRST_OVER_PEAK_SHARE = 32,  /* idle runs may add this fraction to the peak, */
    REFAULTED_PER_OVER_PEAK = 8, /* and a byte for this many that had to be faulted in again, */
    OVER_PEAK_SHARE = 10,        /* up to this fraction; less costs too many faults */
    LEAST_OVER_PEAK = 256 << 10,
    PERIOD_MS = 1000,
    DECAY_PER_MS = 32 << 10, /* faults at this rate take about 2% of a processor */
    RISE_PER_REFAULTED = 4,
    RAISED_REVIEW = 1 << 20, /* bytes given between looks at the clock */

    LEAST_SLACK = 16 << 20, /* free bytes in spans that never call for a purge */
    VISITS_PER_FREED = 8,   /* bytes of spans that the cursor passes for each byte */
    VISITS_PER_FAULTED = 32,
    REVIEW_SHARE = 32, /* a review each time this fraction of the spans is freed or faulted in, */
    LEAST_REVIEW = 4 << 20,

    /* A plan's size, in bytes whose purge would take as long: about 0.1 ms for each MiB. It has
     * room for the largest block of the arena, so that frees cannot outrun it. */
    PLAN_COST = 32 << 20,
    CALL_COST = 128 << 10,
    SPLIT_COST = 8 << 20, /* of a huge page that is purged in part */
    PIECE = 4 << 20,      /* the most for one system call, which fails if any page is locked */
    PLAN_STEPS = 256      /* of the cursor */
};

_Atomic bool rr_residency_due;

static struct {
    size_t earned;      /* what reuse has added to the cap */
    size_t purged;      /* lately, and not yet needed again */
    size_t trough;      /* the least idle memory in this period */
    uint64_t refaulted; /* bytes purged and needed again, less what has decayed since */
    uint64_t period_start;
    size_t demanded; /* idle bytes to purge whatever the cap */

    size_t given, freed, faulted; /* since the last review: to the arena, to spans, anew */
    size_t to_visit;              /* bytes of spans */
    unsigned spare;               /* the events that spare a span on this round; none on demand */
} policy;

size_t rr_residency_ahead(size_t size)
{
    if (rr_tuning.huge_all)
        return 0;
    /* Larger huge pages take too long to clear. */
    if (rr_tuning.huge_spans && rr_arena.span_bytes >= HUGE_FROM &&
        rr_os_huge_page_size() == RR_HUGE_PAGE)
        return RR_HUGE_PAGE;
    size += rr_align_down(rr_min(rr_arena.span_bytes / AHEAD_SHARE, MOST_AHEAD), rr_os_page_size());
    return size >= LEAST_AHEAD ? size : 0;
}

static size_t kept_by_request(void)
{
    return rr_max(RR_PEEK(rr_tuning.trim_threshold), RR_PEEK(rr_tuning.top_pad));
}

/* How far a limit rises once the refaulted bytes exceed `threshold`. */
static size_t rise_past(uint64_t threshold)
{
    const uint64_t bytes =
        policy.refaulted > threshold ? (policy.refaulted - threshold) * RISE_PER_REFAULTED : 0;
    return (size_t)(bytes < rr_arena.peak ? bytes : rr_arena.peak);
}

/* A heap of up to 64 MiB passes the threshold when rebuilt once, and any heap by the third time. */
static size_t ceiling_rise(void)
{
    const uint64_t counted = rr_arena.peak - rr_min(rr_arena.peak, EXEMPT_BYTES);
    return rise_past(counted * 8 / 3);
}

static size_t ceiling(void)
{
    return CEILING + rr_max(rr_arena.used, ceiling_rise());
}

static size_t room_at_peak(void)
{
    const size_t peak = rr_arena.peak, most = peak / OVER_PEAK_SHARE;
    const uint64_t earned =
        peak / FIRST_OVER_PEAK_SHARE + policy.refaulted / REFAULTED_PER_OVER_PEAK;
    return peak - rr_arena.used - rr_arena.mapping_bytes +
           rr_max(earned < most ? (size_t)earned : most, LEAST_OVER_PEAK) +
           rise_past(2 * (uint64_t)peak);
}

/* The idle bytes beyond the cap. With `margin`, some more, to spread a purge over many frees. */
static size_t excess(bool margin)
{
    const size_t used = rr_arena.used, idle = rr_arena_idle();
    const size_t most = rr_min(ceiling(), room_at_peak());
    const size_t own = rr_min(LEAST_CAP + used / 8 + policy.earned, most);
    const size_t cap = rr_max(own, kept_by_request());
    if (idle <= cap)
        return 0;
    return idle - rr_max(cap - (margin ? rr_min(own / 8, PIECE) : 0), kept_by_request());
}

static bool review_is_due(void)
{
    return rr_arena.span_bytes > LEAST_SLACK &&
           policy.freed + policy.faulted > rr_max(rr_arena.span_bytes / REVIEW_SHARE, LEAST_REVIEW);
}

static void update_due(void)
{
    const bool due =
        excess(false) != 0 || policy.demanded != 0 || policy.to_visit != 0 ||
        (policy.earned != 0 && policy.given > (ceiling_rise() != 0 ? RAISED_REVIEW : LEAST_CAP)) ||
        review_is_due();
    if (due != RR_PEEK(rr_residency_due))
        RR_POKE(rr_residency_due, due);
}

static void add_to(size_t *count, size_t bytes)
{
    *count = rr_min(*count + bytes, rr_arena_size());
}

void rr_residency_after_take(size_t clean)
{
    policy.trough = rr_min(policy.trough, rr_arena_idle());
    if (clean == 0)
        return;
    const size_t again = rr_min(clean, policy.purged);
    policy.purged -= again;
    policy.earned = rr_min(policy.earned + again, CEILING + rr_arena.peak);
    policy.refaulted += again;
    add_to(&policy.faulted, clean);
    update_due();
}

void rr_residency_after_give(size_t pages, size_t blocks)
{
    add_to(&policy.given, pages);
    add_to(&policy.freed, blocks);
    update_due();
}

void rr_residency_after_purge(size_t size)
{
    rr_arena.purged += size;
    policy.purged = rr_min(policy.purged + size, rr_arena.peak);
    policy.trough = rr_min(policy.trough, rr_arena_idle());
}

void rr_residency_after_mapping(size_t size)
{
    const size_t spare = rr_arena_idle() - rr_min(rr_arena_idle(), kept_by_request());
    policy.demanded = rr_max(policy.demanded, rr_min(size, spare));
    update_due();
}

void rr_residency_demand_all(void)
{
    policy.refaulted = 0; /* memory is short, or the program wants it back */
    policy.to_visit = rr_arena.span_bytes;
    policy.spare = 0;
    rr_arena.cursor = NULL;
    policy.demanded = rr_arena_idle();
}

/* Once a period, forgets half of what was not needed in it. */
static void decay(uint64_t now)
{
    policy.given = 0;
    if (now < policy.period_start + PERIOD_MS)
        return;
    const uint64_t decayed = (now - policy.period_start) * DECAY_PER_MS;
    policy.refaulted = policy.refaulted > decayed ? policy.refaulted - decayed : 0;
    const size_t earned = rr_min(policy.earned, ceiling());
    policy.earned = earned - rr_min(earned, policy.trough / 2);
    policy.purged /= 2;
    policy.trough = SIZE_MAX;
    policy.period_start = now;
}

/* A heap that faults pages in pays for them from spans that it does not draw on. Otherwise only a
 * heap that is mostly slack is purged, and not a span that is still emptying: that will soon go
 * back whole. */
static void review_spans(size_t slack)
{
    const size_t spans = rr_arena.span_bytes, freed = policy.freed, faulted = policy.faulted;
    policy.freed = policy.faulted = 0;
    if ((policy.to_visit != 0 && policy.spare == 0) ||
        slack <= rr_max(rr_max(LEAST_SLACK, spans / 8), kept_by_request()))
        return;
    const bool sparse = slack > rr_max(rr_max(2 * (size_t)LEAST_SLACK, spans / 2), ceiling_rise());
    const uint64_t visits =
        (uint64_t)faulted * VISITS_PER_FAULTED + (sparse ? (uint64_t)freed * VISITS_PER_FREED : 0);
    policy.to_visit = rr_min(policy.to_visit + (visits < spans ? (size_t)visits : spans), spans);
    policy.spare = faulted > freed / 8 ? RR_SPAN_DRAWN_ON : RR_SPAN_DRAWN_ON | RR_SPAN_GIVEN_TO;
}

static size_t split_cost(const char *edge)
{
    return rr_map_cuts_huge_page(edge) ? SPLIT_COST : 0;
}

/* Takes about `want` bytes of the oldest idle run, from the top since allocation starts at the
 * bottom. Huge pages are kept whole: if there is room for one, ragged ends wait for another turn.
 */
static rr_run_t *cut_piece(size_t want)
{
    rr_run_t *run = rr_arena.oldest;
    uintptr_t from = (uintptr_t)run->start, to = (uintptr_t)rr_run_end(run);
    if (rr_align_up(from, RR_HUGE_PAGE) < rr_align_down(to, RR_HUGE_PAGE)) {
        to = rr_align_down(to, RR_HUGE_PAGE);
        from = to - rr_min(to - rr_align_up(from, RR_HUGE_PAGE),
                           rr_align_up(rr_min(want, PIECE), RR_HUGE_PAGE));
    }
    return rr_free_cut(run, (char *)from, to - from);
}

static size_t plan_runs(rr_plan_t *plan)
{
    size_t cost = 0, want = rr_max(excess(true), policy.demanded);
    while (want != 0 && rr_arena.oldest != NULL && cost < PLAN_COST &&
           plan->run_count < RR_PLAN_RUNS && (cost == 0 || rr_arena.spare_count >= 2)) {
        rr_run_t *run = plan->runs[plan->run_count++] = cut_piece(want);
        const size_t size = rr_run_size(run);
        cost += rr_max(size, CALL_COST) + split_cost(run->start) + split_cost(rr_run_end(run));
        want -= rr_min(want, size);
        policy.demanded -= rr_min(policy.demanded, size);
    }
    policy.demanded = rr_min(policy.demanded, rr_arena_idle());
    return cost;
}

static void plan_spans(rr_plan_t *plan, size_t cost)
{
    uintptr_t last = 0; /* the huge page of the span before */
    policy.to_visit = rr_min(policy.to_visit, rr_arena.span_bytes);
    for (size_t steps = 0; steps < PLAN_STEPS && policy.to_visit != 0 &&
                           plan->span_count < RR_PLAN_SPANS && cost < PLAN_COST / 2;
         steps++) {
        rr_run_t *run = rr_arena.cursor != NULL ? rr_arena.cursor : rr_arena.top;
        rr_arena.cursor = run->lower;
        if (run->state == RR_RUN_SPAN) {
            const uintptr_t huge_page = (uintptr_t)run->start / RR_HUGE_PAGE;
            cost += CALL_COST + (huge_page != last ? split_cost(run->start + 1) : 0);
            last = huge_page;
            plan->spans[plan->span_count++] = run;
            policy.to_visit -= rr_min(policy.to_visit, rr_run_size(run));
        }
    }
}

void rr_residency_plan(rr_plan_t *plan, uint64_t now, size_t slack)
{
    decay(now);
    if (review_is_due())
        review_spans(slack);
    plan->run_count = plan->span_count = 0;
    plan->spare = policy.spare;
    plan_spans(plan, plan_runs(plan));
    plan->more_demanded = policy.demanded != 0 || (policy.to_visit != 0 && policy.spare == 0);
    update_due();
}
