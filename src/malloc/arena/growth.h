/* Grows and shrinks the arena, and chooses its page size. Every call needs the lock of the pages.
 */
#ifndef RR_MALLOC_ARENA_GROWTH_H
#define RR_MALLOC_ARENA_GROWTH_H

#include "malloc/arena/prefault.h"

/* Adds at least `size` bytes, and gives the clean run that holds them; or NULL. */
rr_run_t *rr_growth_extend(size_t size, rr_use_t use);

/* Unmaps a run that has just been purged, if it is large. */
void rr_growth_after_purge(rr_run_t *run);

/* After the system has refused `size` bytes: unmaps smaller free runs too, now and from now on,
 * unless the request is far beyond what that could gain. */
void rr_growth_retreat(size_t size);

/* After clean pages came or went: turns huge pages off or on again, if it is time. */
void rr_growth_review(void);

#endif
