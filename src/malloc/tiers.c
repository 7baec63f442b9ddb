/* The usual engine: picks the tier for a size, and finds it again for a block.
 *
 *   small    up to 15 KiB   a block of a span
 *   medium   up to 32 MiB   a run of the arena; up to 1 MiB, bins can cache it
 *   huge     beyond         a mapping */
#include "malloc/arena/arena.h"
#include "malloc/arena/mappings.h"
#include "malloc/arena/pages.h"
#include "malloc/base/bookkeeping.h"
#include "malloc/base/engine.h"
#include "malloc/base/misuse.h"
#include "malloc/report/invariants.h"
#include "malloc/report/statistics.h"
#include "malloc/thread/bins.h"
#include "malloc/thread/fast-paths.h"
#include "malloc/thread/span-purge.h"
#include "malloc/thread/threads.h"
#include "os/memory.h"

#include <string.h>

enum {
    MEDIUM_MAX = 32 << 20,
    /* A growing block that has to move goes to a mapping from this size on, and is never copied
     * again. */
    REMAP_FROM = 4 << 20,
    /* calloc takes blocks from this size on singly, as a bin forgets that they are zero. */
    ZERO_WORTH_KNOWING = 4 << 10
};

/* `*dirty` of the block's bytes may not be zero. */
static void *take_small(rr_owner_t *owner, size_t size, bool for_calloc, size_t *dirty)
{
    const size_t size_class = rr_class_of(size);
    void *block;
    if (rr_bin_pop(owner, size_class, &block))
        return block;
    bool zero = false;
    block =
        rr_cache_refill(owner, size_class, for_calloc && size >= ZERO_WORTH_KNOWING ? &zero : NULL);
    if (block != NULL)
        rr_count(owner, RR_COUNT_MISS);
    if (zero)
        *dirty = 0;
    return block;
}

static void *take_run(rr_owner_t *owner, size_t size, size_t alignment, bool for_calloc,
                      size_t *dirty)
{
    const size_t page = rr_os_page_size();
    if (size > RR_RUN_MAX - page || alignment > RR_RUN_MAX - size)
        return NULL;
    size = rr_align_up(rr_max(size, 1), page);
    alignment = rr_max(alignment, page);
    if (size > RR_SMALL_MAX && size <= RR_CLASS_MAX && alignment == page) {
        const size_t size_class = rr_class_of(size);
        void *block;
        if (rr_bin_pop(owner, size_class, &block))
            return block;
        /* Rounding up to the class wastes memory, so it is done only to suit a bin. */
        if (rr_cache_miss(owner, size_class))
            size = rr_class_sizes[size_class];
    }
    const rr_use_t use = for_calloc ? RR_USE_CALLOC : RR_USE_MALLOC;
    rr_run_t *run;
    if (size + (alignment - page) > MEDIUM_MAX) {
        run = rr_huge_take(size, alignment, use);
        *dirty = 0;
    } else if ((run = rr_pages_take(RR_RUN_BLOCK, size, alignment, use, dirty)) != NULL) {
        rr_map_set(run->start, run, 0);
    }
    if (run == NULL)
        return NULL;
    rr_count(owner, RR_COUNT_MISS);
    return run->start;
}

static size_t trim(void)
{
    const size_t before = rr_pages_purged_so_far();
    rr_cache_empty(rr_own());
    rr_threads_reap();
    rr_hollow_all();
    rr_pages_purge();
    return rr_pages_purged_so_far() - before;
}

/* Frees all that can be freed, addresses too, for a second try after the system has refused. */
static RR_COLD void reclaim(size_t size)
{
    trim();
    rr_pages_unmap_free(size);
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    rr_owner_t *owner = rr_own();
    const size_t rounded =
        alignment <= RR_PAGE ? rr_align_up(rr_max(size, 1), alignment) : SIZE_MAX;
    for (bool first = true;; first = false) {
        size_t dirty = size;
        void *block = rounded <= RR_SMALL_MAX ? take_small(owner, rounded, zero, &dirty)
                                              : take_run(owner, size, alignment, zero, &dirty);
        if (RR_LIKELY(block != NULL))
            return zero ? memset(block, 0, rr_min(dirty, size)) : block;
        if (!first || size > RR_RUN_MAX)
            return NULL;
        reclaim(size);
    }
}

/* The run of a block that is not small. */
static rr_run_t *run_of(const void *block)
{
    rr_run_t *run = rr_map_run(block);
    if (RR_UNLIKELY(run == NULL || run->start != block))
        rr_fault(run == NULL && rr_pages_are_free(block) ? RR_FAULT_DOUBLE_FREE
                                                         : RR_FAULT_INVALID_POINTER,
                 block, 0);
    return run;
}

static void release_run(rr_owner_t *owner, void *block)
{
    rr_run_t *run = run_of(block);
    const size_t size = rr_run_size(run);
    if (run->state == RR_RUN_MAPPING) {
        rr_huge_give(run);
        return;
    }
    if (size > RR_SMALL_MAX && size <= RR_CLASS_MAX) {
        const size_t size_class = rr_class_of(size);
        if (size == rr_class_sizes[size_class]) {
            /* A run has no neighbours in a span, so whoever frees it may have it. */
            rr_map_set(block, run, rr_owner_tag(owner, size_class));
            rr_cache_put(owner, size_class, block);
            return;
        }
        rr_cache_bypass(owner, size_class);
    }
    rr_map_set(block, NULL, 0);
    rr_pages_give(run);
}

static void release(void *block)
{
    rr_owner_t *owner = rr_own();
    const uint32_t tag = rr_map_tag(block);
    const size_t size_class = rr_tag_class(tag);
    if (!rr_class_is_small(size_class))
        release_run(owner, block);
    else if (tag == rr_owner_tag(owner, size_class))
        rr_cache_put(owner, size_class, block);
    else
        rr_cache_send(owner, size_class, block);
}

static size_t usable_size(const void *block)
{
    const size_t size_class = rr_tag_class(rr_map_tag(block));
    return rr_class_is_small(size_class) ? rr_class_sizes[size_class] : rr_run_size(run_of(block));
}

static void *move_to_mapping(rr_run_t *run, size_t size)
{
    rr_run_t *mapping = rr_huge_take(size, rr_os_page_size(), RR_USE_DENSE);
    if (mapping == NULL)
        return NULL;
    memcpy(mapping->start, run->start, rr_run_size(run));
    rr_map_set(run->start, NULL, 0);
    rr_pages_give(run);
    return mapping->start;
}

static void *resize_mapping(rr_run_t *run, size_t size)
{
    if (rr_huge_resize(run, size))
        return run->start;
    reclaim(size);
    return rr_huge_resize(run, size) || size < rr_run_size(run) ? run->start : NULL;
}

static void *resize_medium(rr_run_t *run, size_t size)
{
    const size_t old_size = rr_run_size(run);
    /* Slack of up to an eighth stays, so that a run of a class's size remains one. */
    if (size <= old_size && size >= old_size - old_size / 8 && old_size <= RR_CLASS_MAX)
        return run->start;
    if (size <= rr_max(MEDIUM_MAX, old_size) && rr_pages_resize(run, size)) {
        rr_map_set(run->start, run, 0);
        return run->start;
    }
    if (size < old_size)
        return run->start;
    const bool remap = size > MEDIUM_MAX || (size >= REMAP_FROM && !rr_pages_have_idle(size));
    return remap ? move_to_mapping(run, size) : NULL;
}

static void *resize(void *block, size_t size)
{
    const size_t size_class = rr_tag_class(rr_map_tag(block));
    if (rr_class_is_small(size_class))
        return rr_still_fits(size, rr_class_sizes[size_class]) ? block : NULL;
    rr_run_t *run = run_of(block);
    const size_t page = rr_os_page_size();
    /* Much less than a page is better off in a span. */
    if (size < page / 4 || size > RR_RUN_MAX - page)
        return NULL;
    size = rr_align_up(size, page);
    if (size == rr_run_size(run))
        return block;
    if (run->state != RR_RUN_MAPPING)
        return resize_medium(run, size);
    /* The kernel allows few mappings, so none stays for a small size. */
    return size >= REMAP_FROM ? resize_mapping(run, size) : NULL;
}

static void locks(rr_lock_fn *action)
{
    rr_threads_locks(action);
    action(&rr_arena.lock);
    rr_meta_lock(action);
}

static bool verify(void)
{
    locks(rr_hold);
    const bool sound = rr_verify_tiers();
    locks(rr_drop);
    return sound;
}

static void measure(rrmm_stats_t *stats)
{
    locks(rr_hold);
    rr_census_take(stats);
    locks(rr_drop);
}

const rr_engine_t rr_tiers = {allocate, release, resize, usable_size, trim, verify, measure, locks};
