/* A bump allocator over a list of blocks, for one thread at a time. Every pool has one, and a
 * per-CPU pool has another for each CPU. It is stored in its own first block. Its window is the
 * free part of the current block.
 *
 *     | header | rr_bump_t, and the rest of its struct | allocated   | free        |
 *                                                      ^ start       ^ window.next ^ window.end */
#ifndef RR_POOL_BUMP_H
#define RR_POOL_BUMP_H

#include "pool/region.h"

typedef struct {
    struct rrmm_pool_window window; /* first: programs are compiled to find it here */
    rr_pool_block_t *current;       /* the block that the window is in */
    rr_pool_block_t *blocks;        /* in use, newest first, without the first block */
    rr_pool_block_t *spares;        /* kept by a reset; a region keeps its own instead */
    rr_region_t *region;            /* where blocks come from; NULL for malloc */
    size_t step;                    /* the normal size of the next block; 0 until one is added */
    size_t used_bias;               /* bytes allocated, minus the address in window.next */
    char *start;
    size_t first_size; /* of the first block, before it grew in place */
} rr_bump_t;

/* The default size of a first block. In a region it can grow in place. */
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

/* Puts the window at `next` in `block`. A fixed reserve may end at an unaligned address; the window
 * excludes that tail, which is left to rr_bump_alloc_slowly. */
RR_INLINE void rr_bump_set_window(rr_bump_t *bump, rr_pool_block_t *block, char *next, size_t used)
{
    const uintptr_t end = rr_align_down((uintptr_t)rr_block_end(block), RRMM_POOL_ALIGNMENT);
    bump->current = block;
    bump->window.next = next;
    bump->window.end = RR_ANNOTATING() || end < (uintptr_t)next ? next : (char *)end;
    bump->used_bias = used - (uintptr_t)next;
}

/* Creates a bump allocator at the start of a structure of `struct_size` bytes, a multiple of a
 * cache line, with at least `reserve` bytes after it. The rest of the structure is not initialised.
 * NULL if out of memory. */
RR_INLINE rr_bump_t *rr_bump_create(rr_region_t *region, size_t struct_size, size_t reserve)
{
    const size_t min = RR_BLOCK_HEADER + struct_size + rr_align_up(reserve, RRMM_POOL_ALIGNMENT);
    const size_t preferred = region != NULL ? RR_FIRST_BLOCK_IN_REGION : RR_FIRST_BLOCK_IN_MALLOC;
    rr_pool_block_t *first = rr_block_alloc(region, min, rr_max(min, preferred));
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

/* Frees every block, including the one that holds the allocator. */
RR_INLINE void rr_bump_destroy(rr_bump_t *bump)
{
    if (bump->blocks != NULL || bump->spares != NULL)
        rr_bump_reset(bump, 0);
    rr_block_free(rr_bump_first_block(bump));
}

/* Adds this allocator's bytes to `used`, `capacity` and `available`. */
void rr_bump_add_stats(rr_bump_t *bump, rrmm_pool_stats_t *stats);

#endif
