/* Keeps the code and constants of all that is loaded under seal, from one thread that may not lock,
 * allocate or touch malloc's memory.  It follows dlopen and dlclose by the process's mappings, and
 * keeps its check data in mappings of its own. */
#ifndef RR_SEAL_WATCH_H
#define RR_SEAL_WATCH_H

#include "ecc/group.h"

/* Opens five files of /proc: 0 or an error.  The child of a fork that was made between two steps
 * calls it again, and keeps the seals; it closes nothing that the parent opened. */
int rr_watch_start(void);

/* Hears of each damaged sector.  What is stuck or lost is told once, and then sealed as it is. */
typedef void rr_watch_fn(const void *address, enum rr_verdict verdict);

/* Looks for objects that have come or gone, or seals or checks 64 KiB.  False at the end of a pass.
 */
bool rr_watch_step(rr_watch_fn *report);

/* The bytes that are sealed. */
size_t rr_watch_bytes(void);

#endif
