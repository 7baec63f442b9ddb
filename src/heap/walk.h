/* Walks a heap's blocks in address order, without holding its lock for long. */
#ifndef RR_HEAP_WALK_H
#define RR_HEAP_WALK_H

#include "heap/heap.h"

enum {
    RR_HEAP_WALK_STEP = 128
};

typedef struct {
    uint64_t at;     /* the block to visit next; the caller advances it */
    uint64_t step;   /* blocks to visit before the lock is handed over */
    uint64_t passed; /* blocks visited since it last was */
    bool unlocked;   /* the lock could not be taken again, so the caller must not release it */
} rr_heap_walk_t;

RR_INLINE rr_heap_walk_t rr_heap_walk_start(void)
{
    return (rr_heap_walk_t){.at = RR_HEAP_FIRST, .step = RR_HEAP_WALK_STEP};
}

/* rr_heap_describe for the block at `walk->at`. Needs the lock, and now and then hands it over
 * first. If another thread frees the block meanwhile, the walk restarts at the first block. */
int rr_heap_walk_step(rrmm_heap_t *heap, rr_heap_walk_t *walk, rr_block_t *block);

/* The next block after `block`, skipping a free one. Unlike the free one, it still has its header
 * after `block` is freed. Needs the lock. */
uint64_t rr_heap_next_in_use(const rrmm_heap_t *heap, const rr_block_t *block);

#endif
