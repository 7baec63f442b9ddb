/* Answers what the kernel tells of malloc's memory: faults, purges, unmappings, moves and forks. */
#ifndef RR_MALLOC_PROTECT_EVENTS_H
#define RR_MALLOC_PROTECT_EVENTS_H

#include "os/compiler.h"

/* Reads one event of the home descriptor, if there is one, and answers it. */
void rr_events_serve(void);

/* Whether some faults could not be answered, because another event was on its way. */
bool rr_events_are_owed(void);

/* Has the threads of those faults try again. */
void rr_events_retry(void);

#endif
