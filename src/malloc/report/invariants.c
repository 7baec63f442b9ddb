/* Checks the invariants of the usual engine: each function below states some. */
#include "malloc/report/invariants.h"

#include "malloc/arena/arena.h"
#include "malloc/thread/owner.h"
#include "os/memory.h"

/* What the walk over the runs found, to set against the lists and counters. */
typedef struct {
    size_t bytes[RR_RUN_MAPPING + 1]; /* by state */
    size_t loose;                     /* bytes of spans on their way to or from an owner */
    size_t shelved;                   /* spans with a free block */
} totals_t;

/* A span has a block in use, and none on an absent page. Its bitmap agrees with its count, and all
 * its pages lead to it. */
static bool span_is_sound(rr_run_t *span)
{
    const rr_owner_t *owner = RR_PEEK(span->owner);
    if (!rr_class_is_small(span->size_class) || span->free_count >= span->capacity ||
        span->capacity > rr_span_blocks() ||
        span->capacity * rr_class_sizes[span->size_class] > rr_run_size(span))
        return false;
    size_t free_count = 0;
    for (size_t first = 0; first < span->capacity; first += 64)
        free_count += (size_t)__builtin_popcountll(span->free_bits[first / 64]);
    const size_t block = rr_class_sizes[span->size_class];
    for (size_t index = 0; span->absent != 0 && index < span->capacity; index++)
        if ((span->free_bits[index / 64] >> index % 64 & 1) == 0 &&
            (span->absent & rr_span_pages(rr_align_down(index * block, RR_PAGE),
                                          rr_align_up((index + 1) * block, RR_PAGE))) != 0)
            return false;
    for (const char *page = span->start; page < rr_run_end(span); page += RR_PAGE)
        if (rr_map_run(page) != span || rr_map_tag(page) != rr_owner_tag(owner, span->size_class))
            return false;
    return free_count == span->free_count;
}

/* A free run is merged with its like and is not in the page map. A block is, except for the moment
 * between its run being taken and entered, or removed and given. */
static bool run_is_sound(rr_run_t *run)
{
    if (run->state == RR_RUN_BUSY || (run->state == RR_RUN_SPAN && RR_PEEK(run->owner) == NULL))
        return true; /* another thread has it in hand */
    const rr_run_t *entry = rr_map_run(run->start), *below = rr_run_below(run);
    if (run->pages == 0 || ((uintptr_t)run->start | rr_run_size(run)) % rr_os_page_size() != 0 ||
        (run->lower != NULL && run->lower->higher != run))
        return false;
    if (rr_run_is_free(run))
        return (entry == NULL || run->state == RR_RUN_HOLE) &&
               (below == NULL || below->state != run->state);
    if (run->state == RR_RUN_SPAN)
        return span_is_sound(run);
    return run->state == RR_RUN_BLOCK && (entry == run || entry == NULL);
}

static bool walk_runs(totals_t *totals)
{
    for (rr_run_t *run = rr_arena.top; run != NULL; run = run->lower) {
        if (!run_is_sound(run))
            return false;
        totals->bytes[run->state] += rr_run_size(run);
        if (run->state == RR_RUN_SPAN && RR_PEEK(run->owner) == NULL)
            totals->loose += rr_run_size(run);
        else
            totals->shelved += run->state == RR_RUN_SPAN && run->free_count != 0;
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
static bool lists_are_sound(rr_run_state_t state, size_t expected)
{
    const rr_free_runs_t *set = &rr_arena.free[state];
    size_t bytes = 0;
    for (size_t list = 0; list < RR_FREE_LISTS; list++) {
        const rr_run_t *ring = set->lists[list];
        if ((ring != NULL) != (RR_PEEK(set->occupied[list / 64]) >> list % 64 & 1))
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

static bool every_dirty_run_has_an_age(void)
{
    size_t bytes = 0;
    for (const rr_run_t *run = rr_arena.oldest; run != NULL; run = run->newer)
        bytes += rr_run_size(run);
    return bytes == rr_arena_idle();
}

/* A shelf holds its owner's spans of its class that have free blocks, and counts those blocks. */
static bool shelves_are_sound(rr_owner_t *owner, size_t *shelved, size_t *bytes)
{
    size_t slack = 0;
    for (size_t size_class = 1; size_class < RR_FIRST_RUN_CLASS; size_class++) {
        rr_shelf_t *shelf = &owner->shelves[size_class];
        size_t free_blocks = 0;
        for (rr_run_t *span = shelf->spans; span != NULL; span = rr_ring_next(shelf->spans, span)) {
            if (span->state != RR_RUN_SPAN || span->size_class != size_class ||
                RR_PEEK(span->owner) != owner || span->free_count == 0)
                return false;
            free_blocks += span->free_count;
            ++*shelved;
        }
        if (free_blocks != RR_PEEK(shelf->free_blocks))
            return false;
        *bytes += shelf->bytes;
        slack += free_blocks * rr_class_sizes[size_class];
    }
    return slack == RR_PEEK(owner->slack);
}

/* A cached block is a whole block of its class, which its run still counts as in use. */
static bool is_cached_soundly(const char *block, size_t size_class)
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

static bool caches_are_sound(rr_owner_t *owner)
{
    size_t spent = 0;
    for (size_t size_class = 1; size_class < RR_CLASSES; size_class++) {
        rr_bin_t *bin = &owner->bins[size_class];
        const size_t depth = rr_bin_depth(bin);
        if (depth > bin->limit ||
            (bin->limit != 0 && bin->limit >= owner->sizing[size_class].length) ||
            bin->top != (depth != 0 ? bin->slots[depth] : NULL))
            return false;
        for (size_t i = depth; i != 0; i--)
            if (!is_cached_soundly(bin->slots[i], size_class))
                return false;
        spent += (size_t)bin->limit * rr_class_sizes[size_class];
    }
    for (size_t i = RR_PEEK(owner->outbox.count); i-- != 0;)
        if (!is_cached_soundly(owner->outbox.blocks[i], RR_PEEK(owner->outbox.classes[i])))
            return false;
    return spent == owner->spent;
}

bool rr_verify_tiers(void)
{
    totals_t totals = {0};
    if (!walk_runs(&totals) || !every_dirty_run_has_an_age())
        return false;
    for (rr_run_state_t state = RR_RUN_DIRTY; state <= RR_RUN_HOLE; state++)
        if (!lists_are_sound(state, totals.bytes[state]))
            return false;
    size_t shelved = 0, span_bytes = 0;
    for (rr_owner_t *owner = &rr_nobody; owner != NULL; owner = rr_owner_next(owner))
        if (!shelves_are_sound(owner, &shelved, &span_bytes))
            return false;
    return shelved == totals.shelved && span_bytes + totals.loose == rr_arena.span_bytes &&
           (rr_self.owner == NULL || caches_are_sound(rr_self.owner));
}
