/* What keeps two users of a 64-bit word apart under Linux: a lock chosen by its address.
 *
 * The locks have priority inheritance, which needs 32 bits only and bounds a real-time thread's
 * wait. That kind also takes a word whose holder cannot go on, so neither a fork nor a signal in
 * the middle of an operation costs more than a pause. */
#include "os/atomic64.h"
#include "os/lock.h"

enum {
    LOCKS = 61 /* a prime, so that words at the same place in different pages are spread */
};

static struct {
    _Alignas(RR_CACHE_LINE) rr_lock_t lock;
} locks[LOCKS];

/* The fences order operations on words under different locks. */

uintptr_t rr_atomic64_enter(const volatile void *word)
{
    const uintptr_t index = (uintptr_t)word / sizeof(uint64_t) % LOCKS;
    atomic_thread_fence(memory_order_seq_cst);
    rr_lock_acquire_pi(&locks[index].lock);
    return index;
}

void rr_atomic64_leave(uintptr_t entered)
{
    rr_lock_release_pi(&locks[entered].lock);
    atomic_thread_fence(memory_order_seq_cst);
}
