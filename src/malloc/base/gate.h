/* The gate that keeps calls out of the engines during a fork, so that the child gets them at rest.
 *
 *   OPEN --- a fork begins, and the calls inside drain ---> SHUT
 *        <-- the last fork ends, and the readers drain ----
 *
 * With the gate shut, fork goes on to other handlers and to libc's own locks, and any of them may
 * wait for a thread that is in malloc, or in another fork. So a fork holds no lock, and nothing
 * waits for the gate for long. In return, all that changes an engine must come through here. */
#ifndef RR_MALLOC_BASE_GATE_H
#define RR_MALLOC_BASE_GATE_H

#include "malloc/base/locks.h"

typedef enum {
    RR_PASS_REFUSED,
    RR_PASS_ALONE,  /* needs no counting: the process has one thread, or the caller is inside */
    RR_PASS_SHARED, /* a fork must wait for it */
    RR_PASS_READER  /* may look but not change, and takes no locks */
} rr_pass_t;

/* Refuses if one fork keeps the gate shut for two milliseconds, and at once within a fork. */
rr_pass_t rr_gate_enter(void);

/* The same, but waits half a second. */
rr_pass_t rr_gate_enter_patiently(void);

/* For a call that changes nothing. It is never refused. */
rr_pass_t rr_gate_enter_to_read(void);

/* Not after a refusal. */
void rr_gate_leave(rr_pass_t pass);

bool rr_gate_is_open(void);

/* Forks may overlap. The first calls `at_rest` once the calls inside have drained, and the last,
 * which may be in another thread, calls `go_on` before it lets any in. */
void rr_gate_shut(void (*at_rest)(void));
void rr_gate_open(void (*go_on)(void));

/* Comes before rr_gate_open in the child, whose other threads are gone. */
void rr_gate_forget_others(void);

#endif
