/* Moves blocks between the real-time heap and the thread caches. A call takes constant time and
 * needs the heap's lock, unless it says otherwise. A block that it takes out of a cache is the
 * caller's to free, under the same hold of the lock; it may be several that were joined. */
#ifndef RR_MALLOC_MODES_REALTIME_TRANSFER_H
#define RR_MALLOC_MODES_REALTIME_TRANSFER_H

#include "malloc/modes/realtime-cache.h"

#include <rrmm/malloc.h>

enum {
    RR_RT_CACHES = 128,           /* further threads always take the lock */
    RR_RT_CALLS_BEFORE_CACHE = 32 /* a thread's first calls take the lock */
};

#define RR_RT_SMALLEST_HEAP RR_MIB /* that has caches */

/* Sets the caches up, if the heap is large enough. `at_exit` runs as a thread that has a cache
 * ends, and calls rr_rt_detach. Call it once, or never for a heap without caches. It needs no lock.
 */
void rr_rt_start(rrmm_heap_t *heap, size_t size, void (*at_exit)(void *cache));

/* Whether the heap has so much room that lists may be opened and filled. */
bool rr_rt_may_cache(void);

/* For a request that rr_rt_alloc refused, if rr_rt_may_cache: allocates a batch, caches all but one
 * block and gives that; or gives NULL, and then may store a block to free in `evicted`. */
void *rr_rt_refill(size_t size, void **evicted);

/* For any pointer that rr_rt_free refused and that is not cached: gives what to free in its place.
 * That is the pointer itself; or else the block has been cached, and it is NULL or those that made
 * room. */
void *rr_rt_free_slowly(void *block);

/* Whether the pointer is a block in any thread's cache. It needs no lock. */
bool rr_rt_is_cached(const void *block);

/* Each of the calls below takes one step in emptying caches. It gives false if there was nothing
 * left to do, and else stores NULL or a block to free. */

/* Of all caches. Once it gives false, they stay empty until rr_rt_may_cache. */
bool rr_rt_drain(void **evicted);

/* While any caller has asked for it, rr_rt_may_cache is false. */
void rr_rt_keep_closed(bool wanted);

/* Of the thread's own cache. `*lists_left` starts at RR_RT_LISTS. */
bool rr_rt_drain_own(size_t *lists_left, void **evicted);

/* Repairs the heads of the next cache in turn, and the words that all caches share. It takes no
 * block away, so it may run in a thread that libc does not know. */
void rr_rt_scrub(void);

/* How many caches have ever had a thread. It needs no lock. */
size_t rr_rt_caches_used(void);

/* Leaves the thread's cache to another, with any blocks that are in it. It needs no lock. */
void rr_rt_detach(void);

/* In the child of a fork: leaves the caches of all other threads to new ones. */
void rr_rt_after_fork(void);

/* The blocks that were made by splitting batches, less those that were joined. */
size_t rr_rt_split_blocks(void);

typedef struct {
    uint64_t counts[RR_COUNTS];
    size_t blocks, bytes; /* that are cached, with their headers */
    size_t lost;          /* lists that damage cut short */
} rr_rt_totals_t;

/* Takes time in proportion to the number of caches. It needs no lock. */
rr_rt_totals_t rr_rt_totals(void);

#endif
