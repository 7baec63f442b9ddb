/* The keeper's work in the background, and the budget of processor time that it must keep to. */
#ifndef RR_MALLOC_PROTECT_CHORES_H
#define RR_MALLOC_PROTECT_CHORES_H

#include "os/compiler.h"

/* For a new keeper, in the child of a fork too. */
void rr_chores_start(void);

/* Does one step, if any is due and can be paid for. Gives the time at which to call again. */
uint64_t rr_chores_step(void);

#endif
