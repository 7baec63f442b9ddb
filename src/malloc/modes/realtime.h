/* Real-time mode: its engine, and what the process does for it. */
#ifndef RR_MALLOC_MODES_REALTIME_H
#define RR_MALLOC_MODES_REALTIME_H

#include "malloc/base/engine.h"

typedef struct {
    size_t size;
    bool inherits; /* the lock has priority inheritance */
    bool heals;    /* a call that meets damage scrubs */
    bool huge_pages;
    bool caches; /* their calls would go past any engine above this one */
} rr_realtime_settings_t;

/* Serves everything from one locked heap. Ends the process if that cannot be made. Call it once. */
const rr_engine_t *rr_realtime_start(const rr_realtime_settings_t *settings);

/* Repairs and rebuilds the bookkeeping of about `budget` bytes of the heap, in short holds of its
 * lock. It stops at the end of a pass, and then gives true. The caller keeps forks out meanwhile.
 */
bool rr_realtime_scrub(size_t budget);

/* In the child of a fork, which inherits no memory locks: locks the heap again, without copying it.
 */
void rr_realtime_after_fork(void);

#endif
