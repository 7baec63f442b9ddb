/* A ticket lock. Every access is sequentially consistent, so that a thread that takes a ticket
 * either sees the release, or is seen and woken by the releasing thread. */
#include "store/base/ticket-lock.h"

#include "ecc/guard.h"
#include "os/wait.h"

#include <string.h>

enum {
    SPINS = 1000,     /* about as long as a change takes without a sync */
    SLEEP_US = 100000 /* a timeout, since a flip may hide a waiter */
};

static uint64_t ticket_in(uint64_t word)
{
    const uint64_t ticket = rr_guard_decode(word, 0);
    return RR_LIKELY(ticket < RR_GUARD_LIMIT) ? ticket : rr_guard_correct(word, 0);
}

static uint64_t word_after(uint64_t word)
{
    return rr_guard_encode((ticket_in(word) + 1) % RR_GUARD_LIMIT, 0);
}

void rr_ticket_lock_init(rr_ticket_lock_t *lock)
{
    atomic_init(&lock->issued, rr_guard_encode(0, 0));
    atomic_init(&lock->served, rr_guard_encode(0, 0));
    rr_lock_init(&lock->pi_lock);
}

bool rr_ticket_lock_acquire(rr_ticket_lock_t *lock)
{
    if (RR_LOCK_PI) {
        rr_lock_acquire(&lock->pi_lock);
        return true;
    }
    uint64_t local = atomic_load(&lock->issued);
    while (!atomic_compare_exchange_weak(&lock->issued, &local, word_after(local)))
        continue;
    for (unsigned round = 0;; round += round < SPINS) {
        const uint64_t served = atomic_load(&lock->served);
        if (ticket_in(served) == ticket_in(local))
            return round != 0;
        uint32_t half;
        memcpy(&half, &served, sizeof half);
        if (round == SPINS)
            rr_wait_on(&lock->served, half, SLEEP_US * RR_MICROSECOND);
    }
}

void rr_ticket_lock_release(rr_ticket_lock_t *lock)
{
    if (RR_LOCK_PI) {
        rr_lock_release(&lock->pi_lock);
        return;
    }
    const uint64_t next = word_after(atomic_load(&lock->served));
    atomic_store(&lock->served, next);
    if (atomic_load(&lock->issued) != next)
        rr_wait_wake_all(&lock->served);
}
