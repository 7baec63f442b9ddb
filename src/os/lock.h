/* The lock that --with-lock chooses. A zeroed lock is free. No call allocates or changes errno,
 * and an uncontended one makes no system call. */
#ifndef RR_OS_LOCK_H
#define RR_OS_LOCK_H

#include "os/compiler.h"

#include <stdatomic.h>

typedef struct {
    _Atomic uint32_t word;
} rr_lock_t;

/* Makes the lock free whatever it was, as the child of a fork must. */
void rr_lock_init(rr_lock_t *lock);

void rr_lock_acquire(rr_lock_t *lock);
bool rr_lock_try(rr_lock_t *lock);
void rr_lock_release(rr_lock_t *lock);

#endif
