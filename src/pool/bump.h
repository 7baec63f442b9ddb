/* A lane: a pointer that runs through blocks, for one thread at a time. A pool is a lane, and a
 * per-CPU pool has one more for each core. A lane lies in its own first block, its home:
 *
 *     | header | rr_bump_t, and the rest of its owner | allocated   | free        |
 *                                                     ^ start       ^ window.next ^ window.end
 */
#ifndef RR_POOL_BUMP_H
#define RR_POOL_BUMP_H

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
    size_t first_size; /* before it grew in place */
} rr_bump_t;

/* The usual size of a home block. In a region it can grow in place. */
enum {
    RR_FIRST_BLOCK_IN_MALLOC = 4096,
    RR_FIRST_BLOCK_IN_REGION = 512
};

RR_INLINE rr_pool_block_t *rr_bump_first_block(rr_bump_t *bump)
{
    return (void *)((char *)bump - RR_BLOCK_HEADER);
}

RR_INLINE size_t rr_bump_used(const rr_bump_t *bump)
{
    return bump->used_bias + (uintptr_t)bump->window.next;
}

/* Puts the window at `next` in `block`. A fixed reserve may end at any byte, which the window
 * leaves to rr_bump_alloc_slowly. */
RR_INLINE void rr_bump_set_window(rr_bump_t *bump, rr_pool_block_t *block, char *next, size_t used)
{
    const uintptr_t end = rr_align_down((uintptr_t)rr_block_end(block), RRMM_POOL_ALIGNMENT);
    bump->current = block;
    bump->window.next = next;
    bump->window.end = RR_ANNOTATING() || end < (uintptr_t)next ? next : (char *)end;
    bump->used_bias = used - (uintptr_t)next;
}

/* Makes a lane at the head of a structure of `struct_size` bytes, a multiple of a cache line, with
 * at least `reserve` bytes after it. The rest of the structure is not set. NULL without memory. */
RR_INLINE rr_bump_t *rr_bump_create(rr_region_t *region, size_t struct_size, size_t reserve)
{
    const size_t min = RR_BLOCK_HEADER + struct_size + rr_align_up(reserve, RRMM_POOL_ALIGNMENT);
    const size_t usual = region != NULL ? RR_FIRST_BLOCK_IN_REGION : RR_FIRST_BLOCK_IN_MALLOC;
    rr_pool_block_t *first = rr_block_alloc(region, min, rr_max(min, usual));
    if (first == NULL)
        return NULL;
    rr_bump_t *bump = (void *)rr_block_payload(first);
    RR_ANNOTATE_UNDEFINED(bump, struct_size);
    bump->blocks = bump->spares = NULL;
    bump->region = region;
    bump->step = 0;
    bump->start = (char *)bump + struct_size;
    bump->first_size = first->size;
    rr_bump_set_window(bump, first, bump->start, 0);
    return bump;
}

void *rr_bump_alloc_slowly(rr_bump_t *bump, size_t size, size_t alignment);

/* Memory at a multiple of `alignment`, a power of two; or NULL. */
RR_INLINE void *rr_bump_alloc(rr_bump_t *bump, size_t size, size_t alignment)
{
    char *start = bump->window.next;
    if (alignment > RRMM_POOL_ALIGNMENT || size - 1 >= (size_t)(bump->window.end - start))
        return rr_bump_alloc_slowly(bump, size, alignment);
    bump->window.next = start + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    return start;
}

/* Frees every allocation, and keeps up to `keep` bytes of blocks as spares. */
void rr_bump_reset(rr_bump_t *bump, size_t keep);

/* Gives back every block, the one that holds the lane too. */
RR_INLINE void rr_bump_destroy(rr_bump_t *bump)
{
    if (bump->blocks != NULL || bump->spares != NULL)
        rr_bump_reset(bump, 0);
    rr_block_free(rr_bump_first_block(bump));
}

/* Adds the lane's share to `used`, `capacity` and `available`. */
void rr_bump_add_stats(rr_bump_t *bump, rrmm_pool_stats_t *stats);

#endif
