/* Real-time mode, beyond its engine. */
#ifndef RR_MALLOC_MODES_REALTIME_H
#define RR_MALLOC_MODES_REALTIME_H

/* In the child of a fork, which inherits no memory locks: locks the heap again, without copying it.
 */
void rr_realtime_after_fork(void);

#endif
