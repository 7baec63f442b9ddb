/* Real-time mode: its engine, and what the process does for it. */
#ifndef RR_MALLOC_MODES_REALTIME_H
#define RR_MALLOC_MODES_REALTIME_H

#include "malloc/base/engine.h"

typedef struct {
    size_t size;
    bool pi;      /* the lock has priority inheritance */
    bool repairs; /* a call that meets damage scrubs */
    bool huge_pages;
    bool caches; /* their calls would go past any engine above this one */
} rr_realtime_settings_t;

/* Serves everything from one locked heap. Ends the process if that cannot be made. Call it once. */
const rr_engine_t *rr_realtime_start(const rr_realtime_settings_t *settings);

const void *rr_realtime_heap(void);

/* From now on, a change in that count starts a scrub: a step in each allocation that takes the
 * lock, or all of it in a call for statistics. Call it before there is a second thread. */
void rr_realtime_scrub_on_request(const _Atomic uint32_t *requests);

/* In the child of a fork, which inherits no memory locks: locks the heap again, without copying it.
 */
void rr_realtime_after_fork(void);

#endif
