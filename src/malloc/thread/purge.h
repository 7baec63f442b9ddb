/* Carries out the plans of arena/residency.h. The caller holds neither the arena's nor an owner's
 * lock. */
#ifndef RR_MALLOC_THREAD_PURGE_H
#define RR_MALLOC_THREAD_PURGE_H

#include "malloc/arena/residency.h"
#include "malloc/base/locks.h"

/* Carries out one plan. True if a forced purge needs another. */
bool rr_purge_step(void);

/* Call it at the end of each call that may have freed or faulted in pages. */
RR_INLINE void rr_purge_if_due(void)
{
    if (RR_UNLIKELY(RR_LOAD(rr_purge_due)))
        rr_purge_step();
}

/* Purges every free page, and returns the bytes purged. */
size_t rr_purge_all(void);

#endif
