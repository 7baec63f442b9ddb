/* Real-time mode: an engine that serves everything from one locked, bounded-time heap. */
#include "malloc/modes/realtime.h"
#include "heap/heap.h"
#include "malloc/base/misuse.h"
#include "os/memory.h"
#include "os/text.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    STEPS_PER_HOLD = 16
};

static struct {
    rrmm_heap_t *heap;
    size_t size;
    bool inherits;  /* the lock has priority inheritance */
    bool heals;     /* a call that meets damage scrubs, and tries again */
    rr_lock_t lock; /* in place of the heap's own, so that the counters agree with the heap */
    uint64_t allocated, freed, passes;
} realtime;

/* Allocating and freeing are compiled once for each lock, so that neither pays for the other. */

RR_INLINE void hold(bool inherits)
{
    if (!inherits) {
        rr_hold(&realtime.lock);
        return;
    }
    rr_self.locks_held++;
    if (!rr_self.lockless)
        rr_lock_acquire_pi(&realtime.lock);
}

RR_INLINE void drop(bool inherits)
{
    if (!inherits) {
        rr_drop(&realtime.lock);
        return;
    }
    if (!rr_self.lockless)
        rr_lock_release_pi(&realtime.lock);
    rr_self.locks_held--;
}

/* Scrubs for one hold of the lock, and takes what it covered off the budget. Gives the number of
 * passes that have ended. It leaves rr_self alone, which the keeper of protection may lack. */
static uint64_t scrub_briefly(size_t *budget, bool *ended)
{
    rr_scrub_step_t step = {0};

    if (realtime.inherits)
        rr_lock_acquire_pi(&realtime.lock);
    else
        rr_lock_acquire(&realtime.lock);
    for (unsigned steps = 0; steps < STEPS_PER_HOLD && *budget != 0 && !step.wrapped; steps++) {
        (void)rr_heap_scrub(realtime.heap, NULL, &step); /* the heap counts what it finds */
        *budget -= rr_min(*budget, rr_max((size_t)step.covered, 1));
    }
    *ended = step.wrapped;
    const uint64_t passes = realtime.passes += step.wrapped;
    if (realtime.inherits)
        rr_lock_release_pi(&realtime.lock);
    else
        rr_lock_hand_over(&realtime.lock);
    return passes;
}

bool rr_realtime_scrub(size_t budget)
{
    bool ended = false;

    while (budget != 0 && !ended)
        scrub_briefly(&budget, &ended);
    return ended;
}

/* Sees a whole pass through, for a call that cannot go on without; false if it may not. */
static RR_COLD bool heal(void)
{
    bool ended;

    if (!realtime.heals || rr_self.lockless)
        return false;
    rr_self.locks_held++;
    const uint64_t first = scrub_briefly(&(size_t){0}, &ended);
    while (scrub_briefly(&(size_t){SIZE_MAX}, &ended) - first < 2) /* one was under way */
        continue;
    rr_self.locks_held--;
    return true;
}

RR_INLINE void *try_allocate(size_t size, size_t alignment, bool inherits)
{
    hold(inherits);
    void *block = rrmm_heap_alloc_ex(realtime.heap, size, alignment, 0);
    realtime.allocated += block != NULL;
    drop(inherits);
    return block;
}

static RR_COLD void *allocate_again(size_t size, size_t alignment)
{
    return errno == EBADMSG && heal() ? try_allocate(size, alignment, realtime.inherits) : NULL;
}

RR_INLINE void *allocate_with(size_t size, size_t alignment, bool zero, bool inherits)
{
    void *block = try_allocate(size, alignment, inherits);
    if (RR_UNLIKELY(block == NULL))
        block = allocate_again(size, alignment);
    /* Outside the lock, so that no thread waits for another's size. */
    return block != NULL && zero ? __builtin_memset(block, 0, size) : block;
}

RR_INLINE int try_release(void *block, bool inherits)
{
    hold(inherits);
    const int error = rrmm_heap_free(realtime.heap, block);
    realtime.freed += error == 0;
    drop(inherits);
    return error;
}

/* A block whose header is still missing after a scrub has been set aside with its page. */
static RR_COLD void release_again(void *block, int error)
{
    rrmm_heap_stats_t stats;

    if (error == EBADMSG && heal()) {
        error = try_release(block, realtime.inherits);
        if (error == EBADMSG && rrmm_heap_stats(realtime.heap, &stats) == 0 && stats.retired != 0)
            return;
    }
    if (error != 0)
        rr_fault(error == ESTALE ? RR_FAULT_DOUBLE_FREE : RR_FAULT_INVALID_POINTER, block, 0);
}

RR_INLINE void release_with(void *block, bool inherits)
{
    const int error = try_release(block, inherits);
    if (RR_UNLIKELY(error != 0))
        release_again(block, error);
}

static void *allocate(size_t size, size_t alignment, bool zero)
{
    return allocate_with(size, alignment, zero, false);
}

static void *allocate_inheriting(size_t size, size_t alignment, bool zero)
{
    return allocate_with(size, alignment, zero, true);
}

static void release(void *block)
{
    release_with(block, false);
}

static void release_inheriting(void *block)
{
    release_with(block, true);
}

static size_t usable_size(const void *block)
{
    size_t size = rrmm_heap_usable_size(realtime.heap, block);
    if (size == 0 && heal())
        size = rrmm_heap_usable_size(realtime.heap, block);
    if (size == 0)
        rr_fault(RR_FAULT_INVALID_POINTER, block, 0);
    return size;
}

/* In place only: the caller's copy then runs with no lock held. */
static void *resize(void *block, size_t size)
{
    hold(realtime.inherits);
    const int error = rr_heap_resize_held(
        realtime.heap, (uintptr_t)block - (uintptr_t)realtime.heap, RR_BLOCK_PLAIN, size);
    drop(realtime.inherits);
    if (error == ESTALE)
        rr_fault(RR_FAULT_DOUBLE_FREE, block, 0);
    return error == 0 ? block : NULL;
}

static size_t trim(void)
{
    return 0;
}

static bool verify(void)
{
    hold(realtime.inherits);
    const int error = rrmm_heap_check(realtime.heap);
    drop(realtime.inherits);
    return error == 0;
}

static void measure(rrmm_stats_t *stats)
{
    rrmm_heap_stats_t heap = {0};
    hold(realtime.inherits);
    rrmm_heap_stats(realtime.heap, &heap);
    const uint64_t allocated = realtime.allocated, freed = realtime.freed;
    drop(realtime.inherits);
    stats->modes = RRMM_MODE_REALTIME;
    stats->cache_misses = allocated;
    stats->large_blocks = (size_t)(allocated - freed);
    stats->large_bytes = heap.used - rr_min(heap.used, stats->large_blocks * RR_HEAP_WORD);
    stats->live_bytes = stats->large_bytes;
    stats->peak_bytes = heap.peak_used;
    stats->mapped_bytes = rr_align_up(realtime.size, rr_os_page_size());
    stats->resident_bytes = stats->mapped_bytes; /* it is locked */
    stats->corrected = heap.corrected;
    stats->uncorrectable = heap.uncorrectable;
    rr_count_calls(stats, allocated, freed);
}

static void locks(rr_lock_fn *action)
{
    action(&realtime.lock);
}

/* A program that asked for bounded time must not run without it. */
static _Noreturn void refuse(size_t size, int error)
{
    rr_text_t text = {.fd = STDERR_FILENO};
    rr_text_string(&text, "rrmm: realtime: cannot make a locked heap of ");
    rr_text_number(&text, size, 0);
    rr_text_string(&text, error == EINVAL
                              ? " bytes: the size must be from 4 KiB to under 1 TiB\n"
                              : " bytes: raise RLIMIT_MEMLOCK (ulimit -l), or ask for less\n");
    rr_text_flush(&text);
    _exit(EXIT_FAILURE);
}

const rr_engine_t *rr_realtime_start(size_t size, bool inherits, bool heals)
{
    static const rr_engine_t engine = {allocate, release, resize,  usable_size,
                                       trim,     verify,  measure, locks};
    static const rr_engine_t inheriting = {
        allocate_inheriting, release_inheriting, resize, usable_size, trim, verify, measure, locks};
    const int error =
        rrmm_heap_create(&realtime.heap, size, RRMM_HEAP_LOCKED | RRMM_HEAP_SINGLE_THREAD);
    if (error != 0)
        refuse(size, error);
    realtime.size = size;
    realtime.inherits = inherits;
    realtime.heals = heals;
    return inherits ? &inheriting : &engine;
}

void rr_realtime_after_fork(void)
{
    rr_os_pin_in_place(realtime.heap, realtime.size);
}
