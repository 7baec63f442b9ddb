/* The lock that --with-lock chooses. A zeroed lock is free. No call allocates or changes errno,
 * and an uncontended one makes no system call.
 *
 * Any two states of the lock word differ in over 40 bits, so it survives up to 8 flips or a burst
 * of 16 bits at any moment. If it is damaged further, a waiter gives the holder, if there is one,
 * 0.1 s to release it, and then takes it over. Under pi (priority inheritance) the kernel dictates
 * the format, so any flip is such damage.
 *
 * A port to another system replaces this file and lock.c. */
#ifndef RR_OS_LOCK_H
#define RR_OS_LOCK_H

#include "os/compiler.h"

#include <stdatomic.h>

typedef union {
    _Alignas(8) _Atomic uint64_t word;
    _Atomic uint32_t futex; /* the half that the kernel sees, and all that pi uses */
} rr_lock_t;

/* The state in which a call found the lock word. The call itself always succeeds. */
typedef enum {
    RR_LOCK_INTACT,
    RR_LOCK_REPAIRED,
    RR_LOCK_LOST /* damaged beyond repair, and reinitialised */
} rr_lock_health_t;

enum {
    RR_LOCK_SURVIVES_FLIPS = !RR_LOCK_PI
};

#define RR_LOCK_FREE       UINT64_C(0)
#define RR_LOCK_HELD       UINT64_C(0xDB6DB6DBDB6DB6DB)
#define RR_LOCK_PI_WAITERS UINT32_C(0x80000000) /* from futex(2) */

/* Private to this header and lock.c. */
uint32_t rr_lock_thread_id(void);
rr_lock_health_t rr_lock_wake_pi(rr_lock_t *lock);
rr_lock_health_t rr_lock_wait(rr_lock_t *lock);
rr_lock_health_t rr_lock_wait_pi(rr_lock_t *lock);
rr_lock_health_t rr_lock_spin_then_wait(rr_lock_t *lock);
rr_lock_health_t rr_lock_wake(rr_lock_t *lock, uint64_t was);

RR_INLINE bool rr_lock_take_pi(rr_lock_t *lock, uint32_t seen)
{
    const uint32_t mine = rr_lock_thread_id();
    return atomic_compare_exchange_strong_explicit(&lock->futex, &seen, mine, memory_order_acquire,
                                                   memory_order_relaxed);
}

/* A lock with priority inheritance, in any build: every user of the word must use these three. Its
 * release always hands the lock to a waiter. */

RR_INLINE bool rr_lock_try_pi(rr_lock_t *lock)
{
    return rr_lock_take_pi(lock, 0);
}

RR_INLINE rr_lock_health_t rr_lock_acquire_pi(rr_lock_t *lock)
{
    return RR_LIKELY(rr_lock_try_pi(lock)) ? RR_LOCK_INTACT : rr_lock_wait_pi(lock);
}

RR_INLINE rr_lock_health_t rr_lock_release_pi(rr_lock_t *lock)
{
    /* The caller is the holder, whichever thread the word names. */
    uint32_t seen = atomic_load_explicit(&lock->futex, memory_order_relaxed) & ~RR_LOCK_PI_WAITERS;
    const bool done = atomic_compare_exchange_strong_explicit(
        &lock->futex, &seen, 0, memory_order_release, memory_order_relaxed);
    return RR_LIKELY(done) ? RR_LOCK_INTACT : rr_lock_wake_pi(lock);
}

/* Makes the lock free whatever it was, as the child of a fork must. */
RR_INLINE void rr_lock_init(rr_lock_t *lock)
{
    atomic_store_explicit(&lock->word, RR_LOCK_FREE, memory_order_relaxed);
}

/* Locking has acquire order and unlocking has release order, so that each holder sees all that the
 * last one wrote. A try also fails on a damaged word. */
RR_INLINE bool rr_lock_try(rr_lock_t *lock)
{
    if (RR_LOCK_PI)
        return rr_lock_try_pi(lock);
    uint64_t expected = RR_LOCK_FREE;
    return atomic_compare_exchange_strong_explicit(&lock->word, &expected, RR_LOCK_HELD,
                                                   memory_order_acquire, memory_order_relaxed);
}

RR_INLINE rr_lock_health_t rr_lock_acquire(rr_lock_t *lock)
{
    return RR_LIKELY(rr_lock_try(lock)) ? RR_LOCK_INTACT : rr_lock_wait(lock);
}

/* For a lock whose holders make short system calls: it spins for about as long as one takes, some
 * tens of microseconds, since a sleep and a wake-up cost more. Under pi it is the same as
 * rr_lock_acquire. */
RR_INLINE rr_lock_health_t rr_lock_acquire_long_spin(rr_lock_t *lock)
{
    return RR_LIKELY(rr_lock_try(lock)) ? RR_LOCK_INTACT : rr_lock_spin_then_wait(lock);
}

RR_INLINE rr_lock_health_t rr_lock_release(rr_lock_t *lock)
{
    if (RR_LOCK_PI)
        return rr_lock_release_pi(lock);
    const uint64_t was = atomic_exchange_explicit(&lock->word, RR_LOCK_FREE, memory_order_release);
    return RR_LIKELY(was == RR_LOCK_HELD) ? RR_LOCK_INTACT : rr_lock_wake(lock, was);
}

/* Whether the word has flips that taking the lock would repair. */
bool rr_lock_is_damaged(const rr_lock_t *lock);

/* For a caller that must not block, and retries after each rr_lock_backoff: a try-lock that takes
 * over a damaged word after the same grace period as a waiter. `*backoffs` starts at 0. Not for use
 * under pi. */
bool rr_lock_poll(rr_lock_t *lock, unsigned *backoffs, rr_lock_health_t *health);
void rr_lock_backoff(void);

/* Unlocks for a caller that is about to lock again: a thread that is already waiting gets the lock
 * first. */
rr_lock_health_t rr_lock_hand_over(rr_lock_t *lock);

#endif
