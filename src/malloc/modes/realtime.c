/* Real-time mode: an engine that serves everything from one locked, bounded-time heap. */
#include "malloc/modes/realtime.h"
#include "heap/heap.h"
#include "malloc/base/engine.h"
#include "malloc/base/misuse.h"
#include "os/memory.h"
#include "os/text.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static struct {
    rrmm_heap_t *heap;
    size_t size;
    /* Makes the counters agree with the heap, and gives fork one thing to hold. */
    rr_lock_t lock;
    uint64_t allocated, freed;
} realtime;

static void *allocate(size_t size, size_t alignment, bool zero)
{
    rr_hold(&realtime.lock);
    void *block = rrmm_heap_alloc_ex(realtime.heap, size, alignment, 0);
    realtime.allocated += block != NULL;
    rr_drop(&realtime.lock);
    /* Outside the lock, so that no thread waits for another's size. */
    return block != NULL && zero ? __builtin_memset(block, 0, size) : block;
}

static void release(void *block)
{
    const int saved = errno;
    rr_hold(&realtime.lock);
    const int error = rrmm_heap_free(realtime.heap, block);
    realtime.freed += error == 0;
    rr_drop(&realtime.lock);
    errno = saved;
    if (error != 0)
        rr_fault(error == ESTALE ? RR_FAULT_DOUBLE_FREE : RR_FAULT_INVALID_POINTER, block, 0);
}

static size_t usable_size(const void *block)
{
    const size_t size = rrmm_heap_usable_size(realtime.heap, block);
    if (size == 0)
        rr_fault(RR_FAULT_INVALID_POINTER, block, 0);
    return size;
}

/* In place only: the caller's copy then runs with no lock held. */
static void *resize(void *block, size_t size)
{
    rr_hold(&realtime.lock);
    const int error = rr_heap_resize_held(
        realtime.heap, (uintptr_t)block - (uintptr_t)realtime.heap, RR_BLOCK_PLAIN, size);
    rr_drop(&realtime.lock);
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
    rr_hold(&realtime.lock);
    const int error = rrmm_heap_check(realtime.heap);
    rr_drop(&realtime.lock);
    return error == 0;
}

static void measure(rrmm_stats_t *stats)
{
    rrmm_heap_stats_t heap = {0};
    rr_hold(&realtime.lock);
    rrmm_heap_stats(realtime.heap, &heap);
    const uint64_t allocated = realtime.allocated, freed = realtime.freed;
    rr_drop(&realtime.lock);
    stats->modes = RRMM_MODE_REALTIME;
    stats->cache_misses = allocated;
    stats->large_blocks = (size_t)(allocated - freed);
    stats->large_bytes = heap.used - rr_min(heap.used, stats->large_blocks * RR_HEAP_WORD);
    stats->live_bytes = stats->large_bytes;
    stats->peak_bytes = heap.peak_used;
    stats->mapped_bytes = rr_align_up(realtime.size, rr_os_page_size());
    stats->resident_bytes = rr_os_resident(realtime.heap, stats->mapped_bytes);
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

const rr_engine_t *rr_realtime_start(size_t size)
{
    static const rr_engine_t engine = {allocate, release, resize,  usable_size,
                                       trim,     verify,  measure, locks};
    const int error =
        rrmm_heap_create(&realtime.heap, size, RRMM_HEAP_LOCKED | RRMM_HEAP_SINGLE_THREAD);
    if (error != 0)
        refuse(size, error);
    realtime.size = size;
    return &engine;
}

void rr_realtime_after_fork(void)
{
    rr_os_pin_in_place(realtime.heap, realtime.size);
}
