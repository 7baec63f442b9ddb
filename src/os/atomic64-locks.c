/* Serialises access to a 64-bit word under Linux, with a lock chosen by its address.
 *
 * The locks use priority inheritance, which needs only 32-bit atomics and bounds a real-time
 * thread's wait. That kind of lock is also taken over when its holder cannot release it, so a fork
 * or a signal in the middle of an operation causes a delay and no deadlock. */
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
