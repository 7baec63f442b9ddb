/* Maps addresses for the arena, and unmaps those that it no longer needs. Every call needs the lock
 * of the pages, and drops it around each system call. */
#ifndef RR_MALLOC_ARENA_ADDRESSES_H
#define RR_MALLOC_ARENA_ADDRESSES_H

#include "malloc/arena/run.h"

/* Tries to add a clean run of at least `size` bytes. True if the caller should look for room again,
 * false if the system has no more. */
bool rr_addresses_extend(size_t size);

/* Unmaps a free run, if it is large. */
void rr_addresses_unmap_if_large(rr_run_t *run);

/* After the system has refused `size` bytes: unmaps smaller free runs too, now and from now on,
 * unless the request is far beyond what that could gain. */
void rr_addresses_reclaim(size_t size);

#endif
