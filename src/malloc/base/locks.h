/* The allocator's thread-local state, and its lock wrappers.
 *
 * Lock order: the gate, a mode's own locks, the reap lock, the list of owners, an owner, the arena,
 * the metadata. A second owner's lock is only tried, except by a caller that holds the list's
 * lock. */
#ifndef RR_MALLOC_BASE_LOCKS_H
#define RR_MALLOC_BASE_LOCKS_H

#include "os/compiler.h"
#include "os/lock.h"

typedef struct rr_owner rr_owner_t;

typedef struct {
    /* The owner that the fast paths use. It is rr_shared_owner until the thread has its own, and
     * always in checking and real-time mode. That owner's bins have a limit of 0, so these cases
     * reach the slow path with no extra test. */
    rr_owner_t *fast;
    rr_owner_t *owner; /* NULL before first use; rr_shared_owner once the thread is exiting */
    unsigned locks_held;
    /* For real-time mode. */
    uint8_t cache; /* index + 1, or 0 for none; static TLS has no room for a pointer */
    uint8_t uncached_calls;
    /* For process.c. */
    uint8_t unguarded_forks; /* forks by signal handlers that interrupted a call */
    uint8_t cancel_state;    /* before the fork */
    /* For gate.c. */
    bool in_gate;  /* counted, so a fork would wait for this thread */
    bool lockless; /* takes no locks, as it only reads and the gate is closed */
    uint8_t forks; /* this thread's forks in progress */
    uint8_t shard, refusals_left;
    uint16_t timed_out_fork;
} rr_tls_t;

extern RR_HIDDEN RR_THREAD_LOCAL rr_tls_t rr_tls;

/* An operation to apply to each of a set of locks. */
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

/* Whether this thread is inside the allocator. If so, code that runs in a signal handler would
 * deadlock on the allocator's locks. */
static inline bool rr_is_in_call(void)
{
    return rr_tls.locks_held != 0 || rr_tls.in_gate;
}

/* Relaxed atomic loads and stores. Each use says why that is enough: the value is a hint or a
 * statistic, or something else orders the access. */
#define RR_LOAD(atomic)         atomic_load_explicit(&(atomic), memory_order_relaxed)
#define RR_STORE(atomic, value) atomic_store_explicit(&(atomic), (value), memory_order_relaxed)

#endif
