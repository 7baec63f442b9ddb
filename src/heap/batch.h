/* Allocates and frees adjacent plain blocks of one size together, for the caches of real-time
 * malloc. Sizes here include the header. Each call needs the lock. */
#ifndef RR_HEAP_BATCH_H
#define RR_HEAP_BATCH_H

#include "heap/heap.h"

/* Allocates 1 to `most` blocks from the free block that a request for one would split, and returns
 * their number. A single block may be one granule larger. Returns 0, with nothing allocated, if
 * there is no room or the heap is damaged: rrmm_heap_alloc handles those cases. */
size_t rr_heap_alloc_batch(rrmm_heap_t *heap, uint64_t size, size_t most, uint64_t *first);

/* Makes one plain block of `count` adjacent ones, so that one call frees them all. False, with
 * nothing changed, if a header is not intact or the heap is damaged. */
bool rr_heap_join(rrmm_heap_t *heap, uint64_t first, uint64_t size, size_t count);

/* Whether a free block is listed in a class above that of `size`, which is less than the heap's. */
bool rr_heap_has_block_above(rrmm_heap_t *heap, uint64_t size);

#endif
