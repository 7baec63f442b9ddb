/* Moves blocks between the real-time heap and the thread caches. A call takes constant time and
 * needs the heap's lock, unless it says otherwise. The caller must free a block that a call evicts
 * from a cache before it unlocks; the block may be several that were merged. */
#ifndef RR_MALLOC_MODES_REALTIME_TRANSFER_H
#define RR_MALLOC_MODES_REALTIME_TRANSFER_H

#include "malloc/modes/realtime-cache.h"

#include <rrmm/malloc.h>

enum {
    RR_RT_CACHES = 128,           /* further threads always take the lock */
    RR_RT_CALLS_BEFORE_CACHE = 32 /* a thread's first calls take the lock */
};

#define RR_RT_SMALLEST_HEAP RR_MIB /* that has caches */

/* Sets the caches up, if the heap is large enough. `at_exit` runs when a thread that has a cache
 * exits, and must call rr_rt_detach. Call this at most once. It needs no lock. */
void rr_rt_start(rrmm_heap_t *heap, size_t size, void (*at_exit)(void *cache));

/* Whether the heap has enough free space for lists to be opened and refilled. */
bool rr_rt_may_cache(void);

/* The slow path of rr_rt_alloc, if rr_rt_may_cache: allocates a batch, returns one block and caches
 * the rest. If it returns NULL, it may store a block to free in `evicted`. */
void *rr_rt_refill(size_t size, void **evicted);

/* The slow path of rr_rt_free, for any pointer that is not cached. Returns what the caller must
 * free to the heap: the pointer itself if it cannot be cached, or else the evicted block or
 * NULL. */
void *rr_rt_free_slowly(void *block);

/* Whether the pointer is a block in any thread's cache. It needs no lock. */
bool rr_rt_is_cached(const void *block);

/* rr_rt_drain and rr_rt_drain_own take one step in draining caches. They return false if there was
 * nothing left to do, and else store NULL or a block to free in `evicted`. */

/* Drains all caches. Once it returns false, they stay empty until rr_rt_may_cache is true. */
bool rr_rt_drain(void **evicted);

/* Calls nest. While any request is outstanding, rr_rt_may_cache is false. */
void rr_rt_keep_closed(bool wanted);

/* Drains the thread's own cache. `*lists_left` starts at RR_RT_LISTS. */
bool rr_rt_drain_own(size_t *lists_left, void **evicted);

/* Repairs the heads of the next cache in turn, and the words that all caches share. It removes no
 * block, so it may run in a thread that libc did not create. */
void rr_rt_scrub(void);

/* How many caches have ever had a thread. It needs no lock. */
size_t rr_rt_caches_used(void);

/* Releases the thread's cache for another thread, with any blocks in it. It needs no lock. */
void rr_rt_detach(void);

/* In the child of a fork: releases the caches of all other threads. */
void rr_rt_after_fork(void);

/* The blocks that were made by splitting batches, less those that were joined. */
size_t rr_rt_split_blocks(void);

typedef struct {
    uint64_t counts[RR_COUNTS];
    size_t blocks, bytes; /* cached; the bytes include headers */
    size_t lost;          /* lists truncated by damage */
} rr_rt_totals_t;

/* Takes time in proportion to the number of caches. It needs no lock. */
rr_rt_totals_t rr_rt_totals(void);

#endif
