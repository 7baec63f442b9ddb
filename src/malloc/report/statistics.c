/* Gathers statistics from the arena's counters and by walking the owners, so that the fast paths
 * need count only their hits. Running threads change their bins meanwhile, so subtractions saturate
 * at zero. */
#include "malloc/report/statistics.h"

#include "malloc/arena/arena.h"
#include "malloc/base/engine.h"
#include "malloc/base/gate.h"
#include "malloc/base/metadata.h"
#include "malloc/thread/owner.h"
#include "os/memory.h"
#include "os/pagemap.h"

_Static_assert((int)RR_FIRST_RUN_CLASS <= (int)RRMM_STATS_CLASSES,
               "every small class has an entry");

static uint64_t saturating_sub(uint64_t value, uint64_t amount)
{
    return value > amount ? value - amount : 0;
}

static uint64_t total(rr_count_t what)
{
    uint64_t sum = 0;
    for (rr_owner_t *owner = &rr_shared_owner; owner != NULL; owner = rr_owner_next(owner))
        sum += RR_LOAD(owner->counts[what]);
    return sum;
}

void rr_count_calls(rrmm_stats_t *stats, uint64_t allocated, uint64_t freed, const uint64_t *more)
{
    uint64_t counts[RR_COUNTS];
    for (rr_count_t what = 0; what < RR_COUNTS; what++)
        counts[what] = total(what) + (more != NULL ? more[what] : 0);
    stats->calloc_calls = counts[RR_COUNT_CALLOC];
    stats->realloc_calls = counts[RR_COUNT_REALLOC];
    stats->aligned_calls = counts[RR_COUNT_ALIGNED];
    stats->failed_calls = counts[RR_COUNT_FAILED];
    stats->malloc_calls = saturating_sub(allocated, stats->calloc_calls + stats->aligned_calls +
                                                        counts[RR_COUNT_REALLOC_ALLOCS]);
    stats->free_calls = saturating_sub(freed, counts[RR_COUNT_REALLOC_FREES]);
}

static void add_span_lists(rrmm_stats_t *stats, rr_owner_t *owner)
{
    for (size_t size_class = 1; size_class < RR_FIRST_RUN_CLASS; size_class++) {
        rr_span_list_t *list = &owner->span_lists[size_class];
        stats->classes[size_class - 1].live_blocks += list->blocks - RR_LOAD(list->free_blocks);
        stats->classes[size_class - 1].span_bytes += list->bytes;
    }
}

/* Cached blocks look allocated to their runs. */
static void subtract_cached(rrmm_stats_t *stats, size_t size_class, size_t blocks)
{
    if (rr_class_is_small(size_class)) {
        size_t *live = &stats->classes[size_class - 1].live_blocks;
        *live = (size_t)saturating_sub(*live, blocks);
    } else if (size_class != 0) {
        stats->large_blocks = (size_t)saturating_sub(stats->large_blocks, blocks);
        stats->large_bytes =
            (size_t)saturating_sub(stats->large_bytes, blocks * rr_class_sizes[size_class]);
    }
}

static void add_owner(rrmm_stats_t *stats, rr_owner_t *owner)
{
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        rr_bin_t *bin = &owner->bins[size_class];
        stats->cache_hits += rr_bin_hits(bin);
        subtract_cached(stats, size_class, rr_bin_depth(bin));
    }
    for (size_t i = RR_LOAD(owner->remote.count); i-- != 0;)
        subtract_cached(stats, RR_LOAD(owner->remote.classes[i]), 1);
}

void rr_statistics_gather(rrmm_stats_t *stats)
{
    stats->large_blocks = rr_arena.large_blocks;
    stats->large_bytes = rr_arena.used - rr_arena.span_bytes + rr_arena.mapping_bytes;
    stats->mapped_bytes = rr_arena_size() + rr_arena.mapping_bytes + rr_meta_mapped();
    for (rr_owner_t *owner = &rr_shared_owner; owner != NULL; owner = rr_owner_next(owner))
        add_span_lists(stats, owner);
    for (rr_owner_t *owner = &rr_shared_owner; owner != NULL; owner = rr_owner_next(owner))
        add_owner(stats, owner);
    stats->cache_hits += total(RR_COUNT_HIT);
    stats->cache_misses = total(RR_COUNT_MISS);
    stats->peak_bytes = rr_arena.peak;

    uint64_t live_blocks = stats->large_blocks;
    stats->live_bytes = stats->large_bytes;
    stats->class_count = RR_FIRST_RUN_CLASS - 1;
    for (size_t i = 0; i < stats->class_count; i++) {
        rrmm_class_stats_t *entry = &stats->classes[i];
        entry->block_size = rr_class_sizes[i + 1];
        live_blocks += entry->live_blocks;
        stats->live_bytes += entry->live_blocks * entry->block_size;
    }
    const uint64_t allocated = stats->cache_hits + stats->cache_misses;
    rr_count_calls(stats, allocated, saturating_sub(allocated, live_blocks), NULL);
}

/* The mapped ranges. `count` may exceed `capacity`, and the excess is then not stored. */
typedef struct {
    struct range {
        const char *start;
        size_t size;
    } * at;
    size_t capacity, count;
} ranges_t;

static void add_range(ranges_t *ranges, const char *start, const char *end)
{
    if (ranges->count < ranges->capacity)
        ranges->at[ranges->count] = (struct range){start, (size_t)(end - start)};
    ranges->count++;
}

static void list_ranges(ranges_t *ranges)
{
    const rr_gate_token_t token = rr_gate_enter_to_read();
    rr_malloc_lock(&rr_arena.lock);
    ranges->count = 0;
    const char *end = NULL; /* of the contiguous range being walked */
    for (const rr_run_t *run = rr_arena.top; run != NULL; run = run->lower) {
        if (rr_run_above(run) == NULL)
            end = rr_run_end(run);
        if (rr_run_below(run) == NULL && run->state != RR_RUN_HOLE)
            add_range(ranges, run->start, end);
    }
    for (const rr_run_t *run = rr_arena.mappings; run != NULL;
         run = rr_ring_next(rr_arena.mappings, run))
        add_range(ranges, run->start, rr_run_end(run));
    rr_malloc_unlock(&rr_arena.lock);
    rr_gate_leave(token);
}

size_t rr_statistics_resident(void)
{
    struct range few[32];
    ranges_t ranges = {few, RR_COUNT(few), 0};
    list_ranges(&ranges);
    const size_t size = rr_align_up(2 * ranges.count * sizeof *few, rr_os_page_size());
    struct range *many = ranges.count > ranges.capacity ? rr_os_map(size) : NULL;
    if (many != NULL) {
        ranges = (ranges_t){many, size / sizeof *many, 0};
        list_ranges(&ranges);
    }
    const rr_gate_token_t token = rr_gate_enter_to_read();
    size_t resident = rr_meta_resident();
    for (size_t i = 0; i < rr_min(ranges.count, ranges.capacity); i++)
        resident += rr_os_resident(ranges.at[i].start, ranges.at[i].size);
    rr_gate_leave(token);
    if (many != NULL)
        rr_os_unmap(many, size);
    return resident;
}
