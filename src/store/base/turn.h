/* A lock that serves threads in the order in which they came, and that survives a flipped bit. With
 * --with-lock=pi it is that lock instead, which serves by priority and then in that order. */
#ifndef RR_STORE_TURN_H
#define RR_STORE_TURN_H

#include "os/lock.h"

typedef struct {
    _Alignas(8) _Atomic uint64_t issued; /* tickets, as guarded words */
    _Alignas(8) _Atomic uint64_t served;
    rr_lock_t inheriting;
} rr_turn_t;

void rr_turn_init(rr_turn_t *turn);

/* Gives whether it may have had to wait. */
bool rr_turn_take(rr_turn_t *turn);
void rr_turn_end(rr_turn_t *turn);

#endif
