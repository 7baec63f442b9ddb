/* The system services that the core needs, for one Cortex-M3 or later that calls it from one thread
 * and from no interrupt handler. */
#include "os/lock.h"

/* 64-bit atomics: on one core, nothing intervenes while interrupts are masked. */

uintptr_t rr_atomic64_enter(const volatile void *word)
{
    (void)word;
    uintptr_t mask;
    __asm__ volatile("mrs %0, primask\n\tcpsid i" : "=r"(mask) : : "memory");
    return mask;
}

void rr_atomic64_leave(uintptr_t entered)
{
    __asm__ volatile("msr primask, %0" : : "r"(entered) : "memory");
}

/* The slow paths of os/lock.h. With one thread nobody else can hold a lock, so a word that is not
 * as expected has flipped bits. Under an RTOS, wait and wake would use a semaphore. */

rr_lock_health_t rr_lock_wait(rr_lock_t *lock)
{
    atomic_store_explicit(&lock->word, RR_LOCK_HELD, memory_order_relaxed); /* one thread */
    return RR_LOCK_REPAIRED;
}

rr_lock_health_t rr_lock_wake(rr_lock_t *lock, uint64_t was)
{
    (void)lock;
    (void)was;
    return RR_LOCK_REPAIRED;
}

bool rr_lock_poll(rr_lock_t *lock, unsigned *naps, rr_lock_health_t *health)
{
    *naps = 0;
    *health = rr_lock_acquire(lock);
    return true;
}

void rr_lock_backoff(void)
{
}

rr_lock_health_t rr_lock_hand_over(rr_lock_t *lock)
{
    return rr_lock_release(lock);
}

bool rr_lock_is_damaged(const rr_lock_t *lock)
{
    const uint64_t word = atomic_load_explicit(&lock->word, memory_order_relaxed); /* one thread */
    return word != RR_LOCK_FREE && word != RR_LOCK_HELD;
}

/* The same for a heap with RRMM_HEAP_PRIORITY_INHERIT. */

uint32_t rr_lock_thread_id(void)
{
    return 1;
}

rr_lock_health_t rr_lock_wait_pi(rr_lock_t *lock)
{
    rr_lock_init(lock);
    rr_lock_try_pi(lock);
    return RR_LOCK_REPAIRED;
}

rr_lock_health_t rr_lock_wake_pi(rr_lock_t *lock)
{
    rr_lock_init(lock);
    return RR_LOCK_REPAIRED;
}
