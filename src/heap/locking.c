/* The heap's lock, for the callers that do not take it inline. */
#include "heap/internal.h"

void rr_heap_wait(rrmm_heap_t *heap)
{
    rr_heap_report_lock(heap, rr_heap_lock_of(heap), rr_lock_acquire(rr_heap_lock_of(heap)));
}

void rr_heap_enter_inheriting(rrmm_heap_t *heap)
{
    if (!rr_lock_try_pi(rr_heap_lock_of(heap)))
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), rr_lock_acquire_pi(rr_heap_lock_of(heap)));
}

void rr_heap_leave_inheriting(rrmm_heap_t *heap)
{
    const rr_lock_health_t health = rr_lock_release_pi(rr_heap_lock_of(heap));

    if (health != RR_LOCK_INTACT)
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), health);
}

int rr_heap_lock(rrmm_heap_t *heap)
{
    return rr_heap_enter(heap) < RR_HEAP_FLAGS_LIMIT ? 0 : EBADMSG;
}

/* Flags that were lost while the lock was held count as 0: a needless release does no harm. */
static uint64_t flags_of(const rrmm_heap_t *heap)
{
    const uint64_t flags = rr_heap_peek(heap, RR_HEAP_FLAGS);
    return flags < RR_HEAP_FLAGS_LIMIT ? flags : 0;
}

bool rr_heap_is_single_thread(rrmm_heap_t *heap)
{
    return (flags_of(heap) & RRMM_HEAP_SINGLE_THREAD) != 0;
}

void rr_heap_unlock(rrmm_heap_t *heap)
{
    rr_heap_leave(heap, flags_of(heap));
}

void rr_heap_hand_over(rrmm_heap_t *heap)
{
    const uint64_t flags = flags_of(heap);

    if ((flags & RR_HEAP_OTHER_LOCKING) == 0)
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), rr_lock_hand_over(rr_heap_lock_of(heap)));
    else
        rr_heap_leave(heap, flags);
}
