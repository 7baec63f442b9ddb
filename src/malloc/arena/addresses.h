/* Maps address space for the arena, and unmaps what it no longer needs. Every call needs the arena
 * lock, and releases it around each system call. */
#ifndef RR_MALLOC_ARENA_ADDRESSES_H
#define RR_MALLOC_ARENA_ADDRESSES_H

#include "malloc/arena/run.h"

/* Tries to add a clean run of at least `size` bytes. True if the caller should search again, false
 * if out of memory. */
bool rr_addresses_extend(size_t size);

/* Unmaps a free run, if it is large. `budget` is for rr_map_purge. */
void rr_addresses_unmap_if_large(rr_run_t *run, size_t *budget);

/* After an allocation of `size` bytes has failed: lowers the size from which free runs are
 * unmapped, and unmaps those. Does nothing if `size` is far more than that could recover. */
void rr_addresses_reclaim(size_t size);

#endif
