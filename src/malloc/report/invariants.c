/* Checks the invariants of the default engine. The comment on each function states those that it
 * checks. */
#include "malloc/report/invariants.h"

#include "malloc/arena/arena.h"
#include "malloc/thread/owner.h"
#include "os/memory.h"

/* What the walk over the runs found, to compare with the lists and counters. */
typedef struct {
    size_t bytes[RR_RUN_MAPPING + 1]; /* by state */
    size_t unowned;                   /* bytes of spans in transit to or from an owner */
    size_t listed;                    /* spans with a free block */
} totals_t;

/* A span has a block in use, and none on a clean page. Its bitmap agrees with its count, and the
 * page map has it for all its pages. */
static bool span_is_valid(rr_run_t *span)
{
    const rr_owner_t *owner = RR_LOAD(span->owner);
    if (!rr_class_is_small(span->size_class) || span->free_count >= span->capacity ||
        span->capacity > rr_span_max_blocks() ||
        span->capacity * rr_class_sizes[span->size_class] > rr_run_size(span))
        return false;
    size_t free_count = 0;
    for (size_t first = 0; first < span->capacity; first += 64)
        free_count += (size_t)__builtin_popcountll(span->free_bits[first / 64]);
    const size_t block = rr_class_sizes[span->size_class];
    for (size_t index = 0; span->clean_pages != 0 && index < span->capacity; index++)
        if ((span->free_bits[index / 64] >> index % 64 & 1) == 0 &&
            (span->clean_pages & rr_span_page_mask(rr_align_down(index * block, RR_PAGE),
                                                   rr_align_up((index + 1) * block, RR_PAGE))) != 0)
            return false;
    for (const char *page = span->start; page < rr_run_end(span); page += RR_PAGE)
        if (rr_map_run(page) != span || rr_map_tag(page) != rr_owner_tag(owner, span->size_class))
            return false;
    return free_count == span->free_count;
}

/* A free run has no neighbour in the same state, and is not in the page map. A block is in the map,
 * except briefly while it is allocated or freed. */
static bool run_is_valid(rr_run_t *run)
{
    if (run->state == RR_RUN_BUSY || (run->state == RR_RUN_SPAN && RR_LOAD(run->owner) == NULL))
        return true; /* another thread is working on it */
    const rr_run_t *entry = rr_map_run(run->start), *below = rr_run_below(run);
    if (run->pages == 0 || ((uintptr_t)run->start | rr_run_size(run)) % rr_os_page_size() != 0 ||
        (run->lower != NULL && run->lower->higher != run))
        return false;
    if (rr_run_is_free(run))
        return (entry == NULL || run->state == RR_RUN_HOLE) &&
               (below == NULL || below->state != run->state);
    if (run->state == RR_RUN_SPAN)
        return span_is_valid(run);
    return run->state == RR_RUN_BLOCK && (entry == run || entry == NULL);
}

static bool walk_runs(totals_t *totals)
{
    for (rr_run_t *run = rr_arena.top; run != NULL; run = run->lower) {
        if (!run_is_valid(run))
            return false;
        totals->bytes[run->state] += rr_run_size(run);
        if (run->state == RR_RUN_SPAN && RR_LOAD(run->owner) == NULL)
            totals->unowned += rr_run_size(run);
        else
            totals->listed += run->state == RR_RUN_SPAN && run->free_count != 0;
    }
    for (const rr_run_t *run = rr_arena.mappings; run != NULL;
         run = rr_ring_next(rr_arena.mappings, run)) {
        if (run->state != RR_RUN_MAPPING || rr_map_run(run->start) != run)
            return false;
        totals->bytes[run->state] += rr_run_size(run);
    }
    return totals->bytes[RR_RUN_SPAN] == rr_arena.span_bytes &&
           totals->bytes[RR_RUN_SPAN] + totals->bytes[RR_RUN_BLOCK] == rr_arena.used &&
           totals->bytes[RR_RUN_MAPPING] == rr_arena.mapping_bytes;
}

/* Every free run is in the list for its state and size. */
static bool free_lists_are_valid(rr_run_state_t state, size_t expected)
{
    const rr_free_runs_t *set = &rr_arena.free[state];
    size_t bytes = 0;
    for (size_t list = 0; list < RR_FREE_LISTS; list++) {
        const rr_run_t *ring = set->lists[list];
        if ((ring != NULL) != (RR_LOAD(set->occupied[list / 64]) >> list % 64 & 1))
            return false;
        for (const rr_run_t *run = ring; run != NULL; run = rr_ring_next(ring, run)) {
            if (run->state != state || rr_free_list_of(run->pages) != list ||
                run->next->prev != run)
                return false;
            bytes += rr_run_size(run);
        }
    }
    return bytes == expected && bytes == set->bytes;
}

static bool dirty_list_is_complete(void)
{
    size_t bytes = 0;
    for (const rr_run_t *run = rr_arena.oldest; run != NULL; run = run->newer)
        bytes += rr_run_size(run);
    return bytes == rr_arena_dirty_bytes();
}

/* A span list holds its owner's spans of its class that have free blocks, and counts those
 * blocks. */
static bool span_lists_are_valid(rr_owner_t *owner, size_t *listed, size_t *bytes)
{
    size_t span_free_bytes = 0;
    for (size_t size_class = 1; size_class < RR_FIRST_RUN_CLASS; size_class++) {
        rr_span_list_t *list = &owner->span_lists[size_class];
        size_t free_blocks = 0;
        for (rr_run_t *span = list->spans; span != NULL; span = rr_ring_next(list->spans, span)) {
            if (span->state != RR_RUN_SPAN || span->size_class != size_class ||
                RR_LOAD(span->owner) != owner || span->free_count == 0)
                return false;
            free_blocks += span->free_count;
            ++*listed;
        }
        if (free_blocks != RR_LOAD(list->free_blocks))
            return false;
        *bytes += list->bytes;
        span_free_bytes += free_blocks * rr_class_sizes[size_class];
    }
    return span_free_bytes == RR_LOAD(owner->span_free_bytes);
}

/* A cached block is a whole block of its class, which its run still counts as in use. */
static bool cached_block_is_valid(const char *block, size_t size_class)
{
    const rr_run_t *run = rr_map_run(block);
    const size_t size = rr_class_sizes[size_class];
    if (run == NULL || rr_tag_class(rr_map_tag(block)) != size_class)
        return false;
    if (run->state != RR_RUN_SPAN)
        return run->start == block && rr_run_size(run) == size;
    const size_t index = (size_t)(block - run->start) / size;
    return block == run->start + index * size && index < run->capacity &&
           (run->free_bits[index / 64] >> index % 64 & 1) == 0;
}

static bool caches_are_valid(rr_owner_t *owner)
{
    size_t total_limit = 0;
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        rr_bin_t *bin = &owner->bins[size_class];
        const size_t depth = rr_bin_depth(bin);
        if (depth > bin->limit ||
            (bin->limit != 0 && bin->limit >= owner->sizing[size_class].length) ||
            bin->top != (depth != 0 ? bin->slots[depth] : NULL))
            return false;
        for (size_t i = depth; i != 0; i--)
            if (!cached_block_is_valid(bin->slots[i], size_class))
                return false;
        total_limit += (size_t)bin->limit * rr_class_sizes[size_class];
    }
    for (size_t i = RR_LOAD(owner->remote.count); i-- != 0;)
        if (!cached_block_is_valid(owner->remote.blocks[i], RR_LOAD(owner->remote.classes[i])))
            return false;
    return total_limit == owner->total_limit;
}

bool rr_verify_tiers(void)
{
    totals_t totals = {0};
    if (!walk_runs(&totals) || !dirty_list_is_complete())
        return false;
    for (rr_run_state_t state = RR_RUN_DIRTY; state <= RR_RUN_HOLE; state++)
        if (!free_lists_are_valid(state, totals.bytes[state]))
            return false;
    size_t listed = 0, span_bytes = 0;
    for (rr_owner_t *owner = &rr_shared_owner; owner != NULL; owner = rr_owner_next(owner))
        if (!span_lists_are_valid(owner, &listed, &span_bytes))
            return false;
    return listed == totals.listed && span_bytes + totals.unowned == rr_arena.span_bytes &&
           (rr_tls.owner == NULL || caches_are_valid(rr_tls.owner));
}
