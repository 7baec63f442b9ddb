/* A ticket lock, which serves threads in arrival order, and survives a flipped bit. With
 * --with-lock=pi it is a priority-inheritance lock instead, which serves by priority and then in
 * arrival order. */
#ifndef RR_STORE_TICKET_LOCK_H
#define RR_STORE_TICKET_LOCK_H

#include "os/lock.h"

typedef struct {
    _Alignas(8) _Atomic uint64_t issued; /* tickets, as guarded words */
    _Alignas(8) _Atomic uint64_t served;
    rr_lock_t pi_lock;
} rr_ticket_lock_t;

void rr_ticket_lock_init(rr_ticket_lock_t *lock);

/* Returns true if it may have waited. */
bool rr_ticket_lock_acquire(rr_ticket_lock_t *lock);
void rr_ticket_lock_release(rr_ticket_lock_t *lock);

#endif
