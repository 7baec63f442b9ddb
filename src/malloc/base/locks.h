/* The allocator's thread-local state, and its way of taking locks.
 *
 * Locks are taken in this order: the gate's, the engine's own, reaping, the list of owners, an
 * owner, the pages, the bookkeeping. A second owner is only ever tried. */
#ifndef RR_MALLOC_BASE_LOCKS_H
#define RR_MALLOC_BASE_LOCKS_H

#include "os/compiler.h"
#include "os/lock.h"

typedef struct rr_owner rr_owner_t;

typedef struct {
    /* What the fast paths use. It is rr_shared_owner, whose bins are empty and have no room, until
     * the thread has an owner, and always in checking and real-time mode: so those cost no test. */
    rr_owner_t *fast;
    rr_owner_t *owner; /* NULL before first use; rr_shared_owner once the thread is exiting */
    unsigned locks_held;
    /* For real-time mode. */
    uint8_t cache; /* its number, from 1, or 0 for none; static TLS has no room for a pointer */
    uint8_t uncached_calls;
    /* For process.c. */
    uint8_t unguarded_forks; /* in progress from signal handlers, in the middle of a call */
    uint8_t cancel_state;    /* its state before the fork */
    /* For gate.c. */
    bool in_gate;  /* counted, so that a fork would wait for it */
    bool lockless; /* reads engines that a fork keeps at rest */
    uint8_t forks; /* of its own, in progress */
    uint8_t shard, refusals_left;
    uint16_t timed_out_fork;
} rr_tls_t;

extern RR_HIDDEN RR_THREAD_LOCAL rr_tls_t rr_tls;

/* Something to do to each of a set of locks. */
typedef void rr_lock_fn(rr_lock_t *lock);

static inline void rr_malloc_lock(rr_lock_t *lock)
{
    rr_tls.locks_held++;
    if (!rr_tls.lockless)
        rr_lock_acquire_long_spin(lock);
}

static inline bool rr_malloc_trylock(rr_lock_t *lock)
{
    rr_tls.locks_held++;
    if (rr_tls.lockless || rr_lock_try(lock))
        return true;
    rr_tls.locks_held--;
    return false;
}

static inline void rr_malloc_unlock(rr_lock_t *lock)
{
    if (!rr_tls.lockless)
        rr_lock_release(lock);
    rr_tls.locks_held--;
}

/* For code that a signal handler may have run in the middle of a call, and that would then wait for
 * itself. */
static inline bool rr_is_in_call(void)
{
    return rr_tls.locks_held != 0 || rr_tls.in_gate;
}

/* Plain loads and stores of words that another thread may look at. Relaxed order is enough, as each
 * use says: the reader wants a hint or a statistic, or is ordered by something else. */
#define RR_LOAD(atomic)         atomic_load_explicit(&(atomic), memory_order_relaxed)
#define RR_STORE(atomic, value) atomic_store_explicit(&(atomic), (value), memory_order_relaxed)

#endif
