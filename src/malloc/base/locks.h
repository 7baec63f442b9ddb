/* The allocator's thread-local state, and its way of taking locks.
 *
 * Locks are taken in this order: the engine's own, the list of owners, an owner, the pages, the
 * bookkeeping. A second owner is only ever tried. */
#ifndef RR_MALLOC_BASE_LOCKS_H
#define RR_MALLOC_BASE_LOCKS_H

#include "os/compiler.h"
#include "os/lock.h"

typedef struct rr_owner rr_owner_t;

typedef struct {
    /* What the fast paths use. It is rr_nobody, whose bins are empty and have no room, until the
     * thread has an owner, and always in checking and real-time mode: so those cost no test. */
    rr_owner_t *fast;
    rr_owner_t *owner; /* NULL before first use; rr_nobody once the thread is exiting */
    unsigned locks_held;
    uint8_t unguarded_forks; /* in progress from signal handlers, in the middle of a call */
    bool forking;            /* holds every lock, while other fork handlers may allocate */
} rr_self_t;

extern RR_HIDDEN RR_THREAD_LOCAL rr_self_t rr_self;

/* Something to do to each of a set of locks. */
typedef void rr_lock_fn(rr_lock_t *lock);

static inline void rr_hold(rr_lock_t *lock)
{
    rr_self.locks_held++;
    if (!rr_self.forking)
        rr_lock_acquire_patiently(lock);
}

static inline void rr_drop(rr_lock_t *lock)
{
    if (!rr_self.forking)
        rr_lock_release(lock);
    rr_self.locks_held--;
}

/* Plain loads and stores of words that another thread may look at. Relaxed order is enough, as each
 * use says: the reader wants a hint or a statistic, or is ordered by something else. */
#define RR_PEEK(atomic)        atomic_load_explicit(&(atomic), memory_order_relaxed)
#define RR_POKE(atomic, value) atomic_store_explicit(&(atomic), (value), memory_order_relaxed)

#endif
