/* The heap's lock, for the callers that do not take it inline. */
#include "heap/internal.h"

void rr_heap_wait(rrmm_heap_t *heap)
{
    rr_heap_report_lock(heap, rr_heap_lock_of(heap), rr_lock_acquire(rr_heap_lock_of(heap)));
}

int rr_heap_lock(rrmm_heap_t *heap)
{
    return rr_heap_enter(heap) < RR_HEAP_FLAGS_LIMIT ? 0 : EBADMSG;
}

/* Flags that were lost under the lock count as none: a needless release does no harm. */
bool rr_heap_is_single_thread(rrmm_heap_t *heap)
{
    const uint64_t flags = rr_heap_peek(heap, RR_HEAP_FLAGS);
    return flags < RR_HEAP_FLAGS_LIMIT && (flags & RRMM_HEAP_SINGLE_THREAD) != 0;
}

void rr_heap_unlock(rrmm_heap_t *heap)
{
    rr_heap_leave(heap, rr_heap_is_single_thread(heap) ? RRMM_HEAP_SINGLE_THREAD : 0);
}

void rr_heap_hand_over(rrmm_heap_t *heap)
{
    if (!rr_heap_is_single_thread(heap))
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), rr_lock_hand_over(rr_heap_lock_of(heap)));
}
