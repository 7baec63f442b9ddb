/* How a thread of the program asks something of the keeper, whose descriptors it does not share: it
 * writes the request down and touches the bell, an absent page that the keeper fills when it is
 * done.
 *
 *   | anchor | bell | presence |
 *
 * The kernel tells descriptors of a fork in the order of their lowest addresses, and the fork waits
 * for each. The anchor is registered with the home descriptor and the bell with the other, so a
 * fork is always held at the bell while the keeper answers it. Every child finds the last page
 * zeroed, and so knows that it has no keeper. */
#ifndef RR_MALLOC_PROTECT_REQUESTS_H
#define RR_MALLOC_PROTECT_REQUESTS_H

#include "os/compiler.h"

typedef enum {
    RR_REQUEST_NONE,
    RR_REQUEST_ADOPT,
    RR_REQUEST_DISCARD, /* and disown */
    RR_REQUEST_RETURN,  /* wake, and disown */
    RR_REQUEST_WAKE
} rr_request_t;

/* For the program's threads, one at a time. Returns when it is done, or at once if there is no
 * keeper to hear. */
void rr_request(rr_request_t request, uintptr_t start, uintptr_t end);

/* For the program's threads. A fork that has nothing at rest need not be heard of. */
void rr_requests_hide_from_forks(bool hidden);

/* The rest is for the keeper. */

/* 0 or an error. */
int rr_requests_open(void);

/* Reads one event of the other descriptor. */
void rr_requests_listen(void);

typedef enum {
    RR_REQUESTS_DONE,
    RR_REQUESTS_MORE,
    RR_REQUESTS_BLOCKED /* by an event that is on its way */
} rr_requests_progress_t;

/* Does a bounded part of what has been asked. */
rr_requests_progress_t rr_requests_step(void);

#endif
