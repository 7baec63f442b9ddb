/* A ticket lock. Every access is sequentially consistent, so that a thread that takes a ticket
 * either sees the turn end, or is seen and woken by the thread that ends it. */
#include "store/base/turn.h"

#include "ecc/guard.h"
#include "os/wait.h"

#include <string.h>

enum {
    SPINS = 1000,     /* about as long as a change takes without a sync */
    SLEEP_US = 100000 /* a flip may hide a waiter */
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

void rr_turn_init(rr_turn_t *turn)
{
    atomic_init(&turn->issued, rr_guard_encode(0, 0));
    atomic_init(&turn->served, rr_guard_encode(0, 0));
    rr_lock_init(&turn->inheriting);
}

bool rr_turn_take(rr_turn_t *turn)
{
    if (RR_LOCK_PI) {
        rr_lock_acquire(&turn->inheriting);
        return true;
    }
    uint64_t mine = atomic_load(&turn->issued);
    while (!atomic_compare_exchange_weak(&turn->issued, &mine, word_after(mine)))
        continue;
    for (unsigned round = 0;; round += round < SPINS) {
        const uint64_t served = atomic_load(&turn->served);
        if (ticket_in(served) == ticket_in(mine))
            return round != 0;
        uint32_t half;
        memcpy(&half, &served, sizeof half);
        if (round == SPINS)
            rr_wait_on(&turn->served, half, SLEEP_US * RR_MICROSECOND);
    }
}

void rr_turn_end(rr_turn_t *turn)
{
    if (RR_LOCK_PI) {
        rr_lock_release(&turn->inheriting);
        return;
    }
    const uint64_t next = word_after(atomic_load(&turn->served));
    atomic_store(&turn->served, next);
    if (atomic_load(&turn->issued) != next)
        rr_wait_wake_all(&turn->served);
}
