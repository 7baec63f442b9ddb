/* The default engine: dispatches each call to one of three tiers, by size.
 *
 *   small    up to 15 KiB   a block of a span
 *   medium   up to 32 MiB   a run of the arena; up to 1 MiB, bins can cache it
 *   huge     beyond         a mapping */
#include "malloc/arena/addresses.h"
#include "malloc/arena/arena.h"
#include "malloc/arena/mappings.h"
#include "malloc/arena/pages.h"
#include "malloc/arena/tuning.h"
#include "malloc/base/engine.h"
#include "malloc/base/metadata.h"
#include "malloc/base/misuse.h"
#include "malloc/report/invariants.h"
#include "malloc/report/statistics.h"
#include "malloc/thread/bins.h"
#include "malloc/thread/fast-paths.h"
#include "malloc/thread/purge.h"
#include "malloc/thread/threads.h"
#include "os/memory.h"

#include <string.h>

enum {
    MEDIUM_MAX = 32 << 20,
    /* From this size on, a growing block that has to move gets a mapping, and is never copied
     * again. */
    REMAP_THRESHOLD = 4 << 20,
    /* A block that must move grows by at least 1/N of its size, so that it seldom moves. */
    GROWTH_DIVISOR = 8,
    /* From this size on, a calloc that misses does not refill the bin, since a bin does not record
     * which blocks are already zero. */
    CALLOC_UNCACHED_MIN = 4 << 10
};

/* Only the block's first `*dirty` bytes may be non-zero. */
static void *alloc_small(rr_owner_t *owner, size_t size, bool for_calloc, size_t *dirty)
{
    const size_t size_class = rr_class_of(size);
    void *block;
    if (rr_bin_pop(owner, size_class, &block))
        return block;
    bool zero = false;
    block = rr_cache_refill(owner, size_class,
                            for_calloc && size >= CALLOC_UNCACHED_MIN ? &zero : NULL);
    if (block != NULL)
        rr_count(owner, RR_COUNT_MISS);
    if (zero)
        *dirty = 0;
    return block;
}

static size_t medium_max(void)
{
    return RR_LOAD(rr_tuning.no_mappings) ? SIZE_MAX
                                          : rr_max(MEDIUM_MAX, RR_LOAD(rr_tuning.mmap_threshold));
}

/* A mapping cannot reuse dirty pages, which would then only add to peak usage. So this purges as
 * many dirty bytes at once, which takes far less time than writing the block will. */
static rr_run_t *alloc_mapping(size_t size, size_t alignment)
{
    rr_run_t *run = rr_mapping_alloc(size, alignment);
    while (RR_LOAD(rr_purge_due) && rr_purge_step())
        continue;
    return run;
}

static void *alloc_run(rr_owner_t *owner, size_t size, size_t alignment, size_t *dirty)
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
        /* Rounding up to the class wastes memory, so it is done only if the bin can cache it. */
        if (rr_cache_miss(owner, size_class))
            size = rr_class_sizes[size_class];
    }
    rr_run_t *run;
    if (size + (alignment - page) > medium_max()) {
        run = alloc_mapping(size, alignment);
        *dirty = 0;
    } else {
        rr_cache_flush_before_growth(owner, size);
        if ((run = rr_pages_alloc(size, alignment, dirty)) != NULL)
            rr_map_set(run->start, run, 0);
    }
    if (run == NULL)
        return NULL;
    rr_count(owner, RR_COUNT_MISS);
    return run->start;
}

static size_t trim(void)
{
    rr_cache_flush(rr_thread_owner());
    rr_threads_reap();
    return rr_purge_all();
}

/* Purges and unmaps all that it can, before a failed allocation is retried. */
static RR_COLD void reclaim(size_t size)
{
    trim();
    rr_malloc_lock(&rr_arena.lock);
    rr_addresses_reclaim(size);
    rr_malloc_unlock(&rr_arena.lock);
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    rr_owner_t *owner = rr_thread_owner();
    const size_t rounded =
        alignment <= RR_PAGE ? rr_align_up(rr_max(size, 1), alignment) : SIZE_MAX;
    for (bool first = true;; first = false) {
        size_t dirty = size;
        void *block = rounded <= RR_SMALL_MAX ? alloc_small(owner, rounded, zero, &dirty)
                                              : alloc_run(owner, size, alignment, &dirty);
        rr_purge_if_due();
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
        rr_abort_on_misuse(run == NULL && rr_pages_in_free_run(block) ? RR_MISUSE_DOUBLE_FREE
                                                                      : RR_MISUSE_INVALID_POINTER,
                           block, 0);
    return run;
}

static void release_run(rr_owner_t *owner, void *block)
{
    rr_run_t *run = run_of(block);
    const size_t size = rr_run_size(run);
    if (run->state == RR_RUN_MAPPING) {
        rr_mapping_free(run);
        return;
    }
    if (size > RR_SMALL_MAX && size <= RR_CLASS_MAX) {
        const size_t size_class = rr_class_of(size);
        if (size == rr_class_sizes[size_class]) {
            /* A run is not part of a span, so any thread that frees it may cache it. */
            rr_map_set(block, run, rr_owner_tag(owner, size_class));
            rr_cache_free(owner, size_class, block);
            return;
        }
        rr_cache_note_bypass(owner, size_class);
    }
    rr_map_set(block, NULL, 0);
    rr_pages_free(run);
}

static void release(void *block)
{
    rr_owner_t *owner = rr_thread_owner();
    const uint32_t tag = rr_map_tag(block);
    const size_t size_class = rr_tag_class(tag);
    if (!rr_class_is_small(size_class))
        release_run(owner, block);
    else if (tag == rr_owner_tag(owner, size_class))
        rr_cache_free(owner, size_class, block);
    else
        rr_cache_free_remote(owner, size_class, block);
    rr_purge_if_due();
}

static size_t usable_size(const void *block)
{
    const size_t size_class = rr_tag_class(rr_map_tag(block));
    return rr_class_is_small(size_class) ? rr_class_sizes[size_class] : rr_run_size(run_of(block));
}

/* Copies a medium block to `larger` and frees it, unless `larger` is NULL. */
static void *move(rr_run_t *run, rr_run_t *larger)
{
    if (larger == NULL)
        return NULL;
    rr_map_set(larger->start, larger, 0);
    memcpy(larger->start, run->start, rr_run_size(run));
    rr_map_set(run->start, NULL, 0);
    rr_pages_free(run);
    return larger->start;
}

/* The size for a run that must be remapped or copied to hold `size`. */
static size_t with_room_to_grow(const rr_run_t *run, size_t size)
{
    const size_t old_size = rr_run_size(run);
    const size_t padded = rr_align_down(old_size + old_size / GROWTH_DIVISOR, rr_os_page_size());
    return size > old_size && padded <= RR_RUN_MAX ? rr_max(size, padded) : size;
}

static void *resize_mapping(rr_run_t *run, size_t size)
{
    const size_t padded = with_room_to_grow(run, size);
    if (rr_mapping_resize(run, padded) || (padded != size && rr_mapping_resize(run, size)))
        return run->start;
    reclaim(size);
    return rr_mapping_resize(run, size) || size < rr_run_size(run) ? run->start : NULL;
}

static void *resize_medium(rr_run_t *run, size_t size)
{
    const size_t old_size = rr_run_size(run), page = rr_os_page_size();
    if (size <= rr_max(medium_max(), old_size) && rr_pages_resize(run, size)) {
        rr_map_set(run->start, run, 0);
        return run->start;
    }
    if (size < old_size)
        return run->start;
    const size_t padded = with_room_to_grow(run, size);
    const bool may_remap = !RR_LOAD(rr_tuning.no_mappings) &&
                           size >= rr_max(REMAP_THRESHOLD, RR_LOAD(rr_tuning.mmap_threshold));
    if (size > medium_max() || (may_remap && !rr_pages_have_dirty(padded)))
        return move(run, alloc_mapping(padded, page));
    size_t dirty;
    return padded != size ? move(run, rr_pages_alloc(padded, page, &dirty)) : NULL;
}

static void *resize(void *block, size_t size)
{
    const size_t size_class = rr_tag_class(rr_map_tag(block));
    if (rr_class_is_small(size_class))
        return rr_still_fits(size, rr_class_sizes[size_class]) ? block : NULL;
    rr_run_t *run = run_of(block);
    const size_t page = rr_os_page_size();
    /* A block much smaller than a page should move to a span. */
    if (size < page / 4 || size > RR_RUN_MAX - page)
        return NULL;
    size = rr_align_up(size, page);
    /* Ignore a slight shrink: that keeps the room to grow, and keeps a run at its class's size. */
    const size_t old_size = rr_run_size(run);
    if (size <= old_size && size >= old_size - old_size / GROWTH_DIVISOR)
        return block;
    /* The kernel limits the number of mappings, so a block that gets small moves to the arena. */
    if (run->state == RR_RUN_MAPPING)
        return size >= REMAP_THRESHOLD ? resize_mapping(run, size) : NULL;
    block = resize_medium(run, size);
    if (block != NULL) /* else the caller allocates and frees, and each of those purges */
        rr_purge_if_due();
    return block;
}

static void locks(rr_lock_fn *action)
{
    rr_threads_locks(action);
    action(&rr_arena.lock);
    rr_meta_locks(action);
}

static bool verify(void)
{
    locks(rr_malloc_lock);
    const bool valid = rr_verify_tiers();
    locks(rr_malloc_unlock);
    return valid;
}

static void measure(rrmm_stats_t *stats)
{
    locks(rr_malloc_lock);
    rr_statistics_gather(stats);
    locks(rr_malloc_unlock);
}

const rr_engine_t rr_tiers = {allocate, release, resize, usable_size, trim, verify, measure, locks};
