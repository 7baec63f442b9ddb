/* Real-time mode: its engine, and its hooks for scrubbing and fork. */
#ifndef RR_MALLOC_MODES_REALTIME_H
#define RR_MALLOC_MODES_REALTIME_H

#include "malloc/base/engine.h"

typedef struct {
    size_t size;
    bool pi;      /* the lock has priority inheritance */
    bool repairs; /* a call that finds damage scrubs the heap */
    bool huge_pages;
    bool caches; /* use thread caches, which bypass any engine that wraps this one */
} rr_realtime_settings_t;

/* Serves everything from one heap that is locked in memory. Exits if that cannot be created. Call
 * it once. */
const rr_engine_t *rr_realtime_start(const rr_realtime_settings_t *settings);

const void *rr_realtime_heap(void);

/* From now on, a change in `*requests` starts a scrub. Each allocation that takes the lock does one
 * step, and a call for statistics does all of it. Call it before there is a second thread. */
void rr_realtime_scrub_on_request(const _Atomic uint32_t *requests);

/* Locks the heap in memory again, without copying it: a fork's child inherits no memory locks. */
void rr_realtime_after_fork(void);

#endif
