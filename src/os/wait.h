/* Time, sleep and cancellation, for calls that wait for a disk or for each other. */
#ifndef RR_OS_WAIT_H
#define RR_OS_WAIT_H

#include "os/compiler.h"

/* Milliseconds from some moment, in steps of the kernel's tick. It costs a few nanoseconds. */
uint64_t rr_wait_clock(void);

/* Sleeps until rr_wait_clock has moved on, or for 20 ms if that clock stands still. */
void rr_wait_for_tick(void);

/* Sleeps for at most that long, and not at all unless the 32 bits at `word` are `seen`. */
void rr_wait_on(const void *word, uint32_t seen, unsigned microseconds);
void rr_wait_wake_all(const void *word);

/* Between these two the thread is not cancelled. The second takes what the first gave. */
int rr_cancel_defer(void);
void rr_cancel_resume(int state);

/* Acts on a request to cancel the thread, if there is one. */
void rr_cancel_point(void);

#endif
