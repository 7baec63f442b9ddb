/* Real-time mode: an engine that serves everything from one bounded-time heap that is locked in
 * memory. It gets the calls that the thread caches of realtime-cache.h could not serve. */
#include "malloc/modes/realtime.h"
#include "heap/batch.h"
#include "malloc/base/gate.h"
#include "malloc/base/misuse.h"
#include "malloc/modes/realtime-transfer.h"
#include "os/memory.h"
#include "os/text.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    STEPS_PER_LOCK = 16
};

static struct {
    rrmm_heap_t *heap;
    size_t size;
    bool pi;        /* the lock has priority inheritance */
    bool repairs;   /* a call that finds damage scrubs the heap and retries */
    rr_lock_t lock; /* in place of the heap's own, so that the counters agree with the heap */
    uint64_t allocated, freed, passes;
    /* Counts of the monitor's scrub requests. Relaxed: a request that is missed is made again. */
    const _Atomic uint32_t *requests;
    _Atomic uint32_t handled;
} realtime = {.requests = &realtime.handled};

/* Allocating and freeing are compiled once for each kind of lock, so neither tests for it. */

RR_INLINE void lock_heap(bool pi)
{
    if (!pi) {
        rr_malloc_lock(&realtime.lock);
        return;
    }
    rr_tls.locks_held++;
    if (!rr_tls.lockless)
        rr_lock_acquire_pi(&realtime.lock);
}

RR_INLINE void unlock_heap(bool pi)
{
    if (!pi) {
        rr_malloc_unlock(&realtime.lock);
        return;
    }
    if (!rr_tls.lockless)
        rr_lock_release_pi(&realtime.lock);
    rr_tls.locks_held--;
}

/* The caller holds the lock. */
RR_INLINE int free_locked(void *block)
{
    const int error = rrmm_heap_free(realtime.heap, block);
    realtime.freed += error == 0;
    return error;
}

/* Frees a block evicted from a cache, if any; the caller holds the lock. Returns NULL, or the block
 * if damage prevented the free. */
RR_INLINE void *free_evicted(void *block)
{
    return block != NULL && free_locked(block) != 0 ? block : NULL;
}

/* Takes the lock once, and scrubs for at most `steps` steps. Returns the number of passes completed
 * so far. */
static uint64_t scrub_briefly(unsigned steps, bool *ended)
{
    rr_heap_scrub_result_t step = {0};

    rr_tls.locks_held++;
    if (realtime.pi)
        rr_lock_acquire_pi(&realtime.lock);
    else
        rr_lock_acquire(&realtime.lock);
    while (steps-- != 0 && !step.wrapped)
        (void)rr_heap_scrub(realtime.heap, NULL, &step); /* the heap counts what it finds */
    rr_rt_scrub();
    *ended = step.wrapped;
    const uint64_t passes = realtime.passes += step.wrapped;
    if (realtime.pi)
        rr_lock_release_pi(&realtime.lock);
    else
        rr_lock_hand_over(&realtime.lock);
    rr_tls.locks_held--;
    return passes;
}

/* Scrubs the whole heap, for a call that cannot continue otherwise. False if that is not
 * allowed. */
static RR_COLD bool scrub_fully(void)
{
    bool ended;

    if (!realtime.repairs || rr_tls.lockless)
        return false;
    const uint32_t requests = RR_LOAD(*realtime.requests);
    const uint64_t first = scrub_briefly(0, &ended);
    while (scrub_briefly(STEPS_PER_LOCK, &ended) - first < 2) /* the first pass is partial */
        continue;
    atomic_store_explicit(&realtime.handled, requests, memory_order_relaxed);
    return true;
}

RR_INLINE bool scrub_is_requested(void)
{
    return RR_LOAD(*realtime.requests) != RR_LOAD(realtime.handled);
}

/* Takes one step of a requested scrub, and marks the request handled when the pass ends. */
static RR_COLD void continue_requested_scrub(void)
{
    bool ended = false;

    if (!rr_tls.lockless)
        (void)scrub_briefly(1, &ended);
    if (ended)
        atomic_store_explicit(&realtime.handled, RR_LOAD(*realtime.requests), memory_order_relaxed);
}

RR_INLINE int try_release(void *block, bool pi)
{
    lock_heap(pi);
    const int error = free_locked(block);
    unlock_heap(pi);
    return error;
}

/* For a block that free_evicted could not free. The program freed it correctly, so a second failure
 * leaks the block and does not abort. */
static RR_COLD void retry_eviction(void *block)
{
    if (scrub_fully())
        (void)try_release(block, realtime.pi);
}

/* Unlocks, and retries `failed`, a result of free_evicted. */
RR_INLINE void unlock_and_retry(void *failed, bool pi)
{
    unlock_heap(pi);
    if (RR_UNLIKELY(failed != NULL))
        retry_eviction(failed);
}

/* Drains every cache. The caller holds the lock, which this releases between steps. */
static RR_COLD void drain_caches(void)
{
    rr_rt_keep_closed(true);
    for (void *evicted; rr_rt_drain(&evicted); lock_heap(realtime.pi))
        unlock_and_retry(free_evicted(evicted), realtime.pi);
    rr_rt_keep_closed(false);
}

static void at_thread_exit(void *cache)
{
    /* Under glibc, a value set after the destructors ran is inherited by the next thread to use
     * that stack. */
    if (!rr_rt_has_cache() || cache != rr_rt_thread_cache())
        return;
    /* If the fork gate refuses, the blocks stay in the cache for its next thread, or a drain. */
    const rr_gate_token_t token = rr_gate_enter();
    if (token != RR_GATE_REFUSED) {
        size_t lists_left = RR_RT_LISTS;
        void *evicted;
        for (lock_heap(realtime.pi); rr_rt_drain_own(&lists_left, &evicted); lock_heap(realtime.pi))
            unlock_and_retry(free_evicted(evicted), realtime.pi);
        unlock_heap(realtime.pi);
    }
    rr_rt_detach();
    rr_gate_leave(token);
}

static RR_COLD void *retry_allocate(size_t size, size_t alignment)
{
    if (errno == EBADMSG)
        (void)scrub_fully();
    if (size >= realtime.size)
        return NULL;
    lock_heap(realtime.pi);
    drain_caches();
    void *block = rrmm_heap_alloc_ex(realtime.heap, size, alignment, 0);
    realtime.allocated += block != NULL;
    unlock_heap(realtime.pi);
    return block;
}

/* While the heap is short of free space, each call also takes one step in draining the caches,
 * except an aligned allocation, which already has the longest path. */
RR_INLINE void *allocate_with(size_t size, size_t alignment, bool zero, bool pi)
{
    void *block = NULL, *evicted = NULL;

    lock_heap(pi);
    if (alignment == RR_MIN_ALIGN) {
        if (rr_rt_may_cache())
            block = rr_rt_refill(size, &evicted);
        else
            (void)rr_rt_drain(&evicted);
    }
    void *failed = free_evicted(evicted);
    if (block == NULL)
        block = rrmm_heap_alloc_ex(realtime.heap, size, alignment, 0);
    realtime.allocated += block != NULL;
    unlock_and_retry(failed, pi);
    if (RR_UNLIKELY(block == NULL))
        block = retry_allocate(size, alignment);
    if (RR_UNLIKELY(scrub_is_requested()))
        continue_requested_scrub();
    /* Zeroed outside the lock, so that no thread's wait depends on the size of another's block. */
    return block != NULL && zero ? __builtin_memset(block, 0, size) : block;
}

/* A block whose header is still missing after a scrub has been retired with its page. */
static RR_COLD void retry_release(void *block, int error)
{
    rrmm_heap_stats_t stats;

    if (error == EBADMSG && scrub_fully()) {
        error = try_release(block, realtime.pi);
        if (error == EBADMSG && rrmm_heap_stats(realtime.heap, &stats) == 0 && stats.retired != 0)
            return;
    }
    if (error != 0)
        rr_abort_on_misuse(error == ESTALE ? RR_MISUSE_DOUBLE_FREE : RR_MISUSE_INVALID_POINTER,
                           block, 0);
}

RR_INLINE void release_with(void *block, bool pi)
{
    if (RR_UNLIKELY(rr_rt_is_cached(block)))
        rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, 0);
    lock_heap(pi);
    void *evicted = rr_rt_free_slowly(block);
    if (evicted != block) {
        unlock_and_retry(free_evicted(evicted), pi);
        return;
    }
    const int error = free_locked(block);
    unlock_heap(pi);
    if (RR_UNLIKELY(error != 0))
        retry_release(block, error);
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    return allocate_with(size, alignment, zero, false);
}

static void *allocate_pi(size_t size, size_t alignment, bool zero)
{
    return allocate_with(size, alignment, zero, true);
}

static void release(void *block)
{
    release_with(block, false);
}

static void release_pi(void *block)
{
    release_with(block, true);
}

static size_t usable_size(const void *block)
{
    size_t size = rrmm_heap_usable_size(realtime.heap, block);
    if (size == 0 && scrub_fully())
        size = rrmm_heap_usable_size(realtime.heap, block);
    if (size == 0 || rr_rt_is_cached(block))
        rr_abort_on_misuse(RR_MISUSE_INVALID_POINTER, block, 0);
    return size;
}

/* In place only: the caller's copy then runs with no lock held. */
static void *resize(void *block, size_t size)
{
    const uint64_t offset = (uintptr_t)block - (uintptr_t)realtime.heap;

    if (rr_rt_is_cached(block))
        rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, 0);
    lock_heap(realtime.pi);
    int error = rr_heap_resize_held(realtime.heap, offset, RR_BLOCK_PLAIN, size);
    /* There may be no free block to move to, and a cached block may be what prevents growth. */
    if (error == ENOMEM && size < realtime.size &&
        !rr_heap_has_block_above(realtime.heap, size + RR_HEAP_MIN_BLOCK)) {
        drain_caches();
        error = rr_heap_resize_held(realtime.heap, offset, RR_BLOCK_PLAIN, size);
    }
    unlock_heap(realtime.pi);
    if (error == ESTALE)
        rr_abort_on_misuse(RR_MISUSE_DOUBLE_FREE, block, 0);
    return error == 0 ? block : NULL;
}

static size_t trim(void)
{
    return 0;
}

static bool verify(void)
{
    lock_heap(realtime.pi);
    const size_t lost = rr_rt_totals().lost;
    if (!rr_tls.lockless) { /* these check and repair every word of the caches */
        drain_caches();
        for (size_t left = rr_rt_caches_used(); left != 0; left--)
            rr_rt_scrub();
    }
    const int error = rr_rt_totals().lost == lost ? rrmm_heap_check(realtime.heap) : EBADMSG;
    unlock_heap(realtime.pi);
    return error == 0;
}

static void measure(rrmm_stats_t *stats)
{
    rrmm_heap_stats_t heap = {0};
    if (scrub_is_requested())
        (void)scrub_fully();
    lock_heap(realtime.pi);
    rrmm_heap_stats(realtime.heap, &heap);
    const uint64_t misses = realtime.allocated, freed = realtime.freed;
    const size_t split = rr_rt_split_blocks();
    unlock_heap(realtime.pi);
    const rr_rt_totals_t cached = rr_rt_totals();
    const size_t in_heap = (size_t)(misses - freed) + split;
    stats->modes = RRMM_MODE_REALTIME;
    stats->cache_hits = cached.counts[RR_COUNT_HIT];
    stats->cache_misses = misses;
    stats->large_blocks = in_heap - rr_min(in_heap, cached.blocks);
    stats->large_bytes =
        heap.used - rr_min(heap.used, cached.bytes + stats->large_blocks * RR_HEAP_WORD);
    stats->live_bytes = stats->large_bytes;
    stats->peak_bytes = heap.peak_used;
    stats->mapped_bytes = rr_align_up(realtime.size, rr_os_page_size());
    stats->resident_bytes = stats->mapped_bytes; /* the heap is locked in memory */
    stats->corrected = heap.corrected;
    stats->uncorrectable = heap.uncorrectable;
    const uint64_t allocated = misses + stats->cache_hits;
    rr_count_calls(stats, allocated, allocated - stats->large_blocks, cached.counts);
}

static void locks(rr_lock_fn *action)
{
    action(&realtime.lock);
}

/* A program that asked for bounded time must not run without it. */
static _Noreturn void exit_without_heap(size_t size, int error)
{
    rr_text_t text = {.fd = STDERR_FILENO};
    rr_text_begin_message(&text);
    rr_text_string(&text, "realtime: cannot make a locked heap of ");
    rr_text_number(&text, size, 0);
    rr_text_string(&text, error == EINVAL
                              ? " bytes: the size must be from 4 KiB to under 1 TiB"
                              : " bytes: raise RLIMIT_MEMLOCK (ulimit -l), or ask for less");
    rr_text_end_message(&text);
    _exit(EXIT_FAILURE);
}

/* Huge pages speed up start-up, and reduce TLB misses later. They are disabled again once the heap
 * is resident, since the kernel blocks access to pages while it collapses them into one. */
static int make_heap(size_t size, bool huge_pages)
{
    const uint64_t max = RRMM_HEAP_MAX_SIZE < PTRDIFF_MAX ? RRMM_HEAP_MAX_SIZE : PTRDIFF_MAX;
    if (size < RRMM_HEAP_MIN_SIZE || size > max)
        return EINVAL;
    const size_t mapped = rr_align_up(size, rr_os_page_size());
    void *buffer = rr_os_map(mapped);
    if (buffer == NULL)
        return ENOMEM;
    rr_os_advise_huge(buffer, mapped, huge_pages);
    const int error =
        rrmm_heap_init(&realtime.heap, buffer, size, RRMM_HEAP_LOCKED | RRMM_HEAP_SINGLE_THREAD);
    rr_os_advise_huge(buffer, mapped, false);
    return error;
}

const rr_engine_t *rr_realtime_start(const rr_realtime_settings_t *settings)
{
    static const rr_engine_t engine = {allocate, release, resize,  usable_size,
                                       trim,     verify,  measure, locks};
    static const rr_engine_t pi_engine = {allocate_pi, release_pi, resize,  usable_size,
                                          trim,        verify,     measure, locks};
    const int error = make_heap(settings->size, settings->huge_pages);
    if (error != 0)
        exit_without_heap(settings->size, error);
    realtime.size = settings->size;
    realtime.pi = settings->pi;
    realtime.repairs = settings->repairs;
    if (settings->caches)
        rr_rt_start(realtime.heap, realtime.size, at_thread_exit);
    return realtime.pi ? &pi_engine : &engine;
}

const void *rr_realtime_heap(void)
{
    return realtime.heap;
}

void rr_realtime_scrub_on_request(const _Atomic uint32_t *requests)
{
    if (requests != NULL)
        realtime.requests = requests;
}

void rr_realtime_after_fork(void)
{
    rr_os_mlock_on_fault(realtime.heap, realtime.size);
    rr_rt_after_fork();
}
