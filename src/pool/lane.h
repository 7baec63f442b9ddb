/* A lane: a pointer that runs through blocks, for one thread at a time. A pool is a lane, and a
 * per-CPU pool has one more for each core. A lane lies in its own first block, its home:
 *
 *     | header | rr_lane_t, and the rest of its owner | allocated   | free        |
 *                                                     ^ start       ^ window.next ^ window.end
 */
#ifndef RR_POOL_LANE_H
#define RR_POOL_LANE_H

#include "pool/region.h"

typedef struct {
    struct rrmm_pool_window window; /* first: programs are compiled to find it here */
    rr_pool_block_t *current;       /* the block that the window is in */
    rr_pool_block_t *blocks;        /* in use, newest first, without the home */
    rr_pool_block_t *spares;        /* kept by a reset; a region keeps its own instead */
    rr_region_t *region;            /* where blocks come from; NULL for malloc */
    size_t step;                    /* the usual size of the next block; 0 before the first */
    size_t used_bias;               /* bytes allocated, less the address in window.next */
    char *start;
    size_t home_size; /* before it grew in place */
} rr_lane_t;

/* The usual size of a home block. In a region it can grow in place. */
enum {
    RR_HOME_IN_MALLOC = 4096,
    RR_HOME_IN_REGION = 512
};

RR_INLINE rr_pool_block_t *rr_lane_home(rr_lane_t *lane)
{
    return (void *)((char *)lane - RR_BLOCK_HEADER);
}

RR_INLINE size_t rr_lane_used(const rr_lane_t *lane)
{
    return lane->used_bias + (uintptr_t)lane->window.next;
}

/* Puts the window at `next` in `block`. A fixed reserve may end at any byte, which the window
 * leaves to rr_lane_alloc_slowly. */
RR_INLINE void rr_lane_move(rr_lane_t *lane, rr_pool_block_t *block, char *next, size_t used)
{
    const uintptr_t end = rr_align_down((uintptr_t)rr_block_end(block), RRMM_POOL_ALIGNMENT);
    lane->current = block;
    lane->window.next = next;
    lane->window.end = RR_WATCHED() || end < (uintptr_t)next ? next : (char *)end;
    lane->used_bias = used - (uintptr_t)next;
}

/* Makes a lane at the head of a structure of `owner_size` bytes, a multiple of a cache line, with
 * at least `reserve` bytes after it. The rest of the structure is not set. NULL without memory. */
RR_INLINE rr_lane_t *rr_lane_create(rr_region_t *region, size_t owner_size, size_t reserve)
{
    const size_t least = RR_BLOCK_HEADER + owner_size + rr_align_up(reserve, RRMM_POOL_ALIGNMENT);
    const size_t usual = region != NULL ? RR_HOME_IN_REGION : RR_HOME_IN_MALLOC;
    rr_pool_block_t *home = rr_block_take(region, least, rr_max(least, usual));
    if (home == NULL)
        return NULL;
    rr_lane_t *lane = (void *)rr_block_payload(home);
    RR_WATCH_SHOW(lane, owner_size);
    lane->blocks = lane->spares = NULL;
    lane->region = region;
    lane->step = 0;
    lane->start = (char *)lane + owner_size;
    lane->home_size = home->size;
    rr_lane_move(lane, home, lane->start, 0);
    return lane;
}

void *rr_lane_alloc_slowly(rr_lane_t *lane, size_t size, size_t alignment);

/* Memory at a multiple of `alignment`, a power of two; or NULL. */
RR_INLINE void *rr_lane_alloc(rr_lane_t *lane, size_t size, size_t alignment)
{
    char *start = lane->window.next;
    if (alignment > RRMM_POOL_ALIGNMENT || size - 1 >= (size_t)(lane->window.end - start))
        return rr_lane_alloc_slowly(lane, size, alignment);
    lane->window.next = start + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    return start;
}

/* Frees every allocation, and keeps up to `keep` bytes of blocks as spares. */
void rr_lane_reset(rr_lane_t *lane, size_t keep);

/* Gives back every block, the one that holds the lane too. */
RR_INLINE void rr_lane_destroy(rr_lane_t *lane)
{
    if (lane->blocks != NULL || lane->spares != NULL)
        rr_lane_reset(lane, 0);
    rr_block_give(rr_lane_home(lane));
}

/* Adds the lane's share to `used`, `capacity` and `available`. */
void rr_lane_count(rr_lane_t *lane, rrmm_pool_stats_t *stats);

#endif
