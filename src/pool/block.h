/* A block: the unit in which a pool takes memory, from malloc or from a region.
 *
 *     | rr_pool_block_t, padded to a cache line | payload ...                      |
 *     |<------------------------------- size -------------------------------->|
 */
#ifndef RR_POOL_BLOCK_H
#define RR_POOL_BLOCK_H

#include "pool/annotate.h"

#include <rrmm/malloc.h>
#include <rrmm/pool.h>

#include <stdlib.h>

typedef struct rr_region rr_region_t;
typedef struct rr_pool_block rr_pool_block_t;

struct rr_pool_block {
    rr_pool_block_t *next; /* in a bump allocator's list, or in a region's bin */
    size_t size;
    rr_region_t *region; /* NULL if it came from malloc */
    /* The rest is used by the region, under its lock. */
    rr_pool_block_t *previous; /* in a bin */
    size_t size_below;         /* 0 at the start of a chunk */
    bool is_free, is_last;
};

enum {
    RR_BLOCK_HEADER = RR_CACHE_LINE
};

/* No size or alignment may exceed this, so that adding headers and padding to one cannot
 * overflow. */
#define RR_BLOCK_MAX_SIZE ((size_t)PTRDIFF_MAX - RR_MIB)

_Static_assert(sizeof(rr_pool_block_t) <= RR_BLOCK_HEADER, "the header fits its cache line");

RR_INLINE char *rr_block_payload(rr_pool_block_t *block)
{
    return (char *)block + RR_BLOCK_HEADER;
}

RR_INLINE char *rr_block_end(rr_pool_block_t *block)
{
    return (char *)block + block->size;
}

RR_INLINE void rr_block_mark_noaccess(rr_pool_block_t *block)
{
    RR_ANNOTATE_NOACCESS(rr_block_payload(block), block->size - RR_BLOCK_HEADER);
}

/* A block of `wanted` bytes, or failing that of `min`; or NULL. */
rr_pool_block_t *rr_region_alloc(rr_region_t *region, size_t min, size_t wanted);
void rr_region_free(rr_pool_block_t *block);

/* Valgrind and AddressSanitizer track only libc's malloc, and keep checking a block after it is
 * freed there. Valgrind is told that the block ends with its header. Otherwise it would report a
 * use after clear as an access to this live block, not to the allocation that was freed. */
RR_INLINE rr_pool_block_t *rr_block_malloc_annotated(size_t size)
{
    rr_pool_block_t *block = malloc(size);
    if (block != NULL)
        RR_ANNOTATE_RESIZE(block, size, RR_BLOCK_HEADER);
    return block;
}

RR_INLINE void rr_block_free_annotated(rr_pool_block_t *block)
{
    RR_ANNOTATE_RESIZE(block, RR_BLOCK_HEADER, block->size);
    free(block);
}

/* As rr_region_alloc. A null `region` means malloc, which is only asked for `wanted`. */
RR_INLINE rr_pool_block_t *rr_block_alloc(rr_region_t *region, size_t min, size_t wanted)
{
    if (region != NULL)
        return rr_region_alloc(region, min, wanted);
    rr_pool_block_t *block =
        RR_ANNOTATING() ? rr_block_malloc_annotated(wanted) : rrmm_malloc(wanted);
    if (block != NULL) {
        block->size = wanted;
        block->region = NULL;
        rr_block_mark_noaccess(block);
    }
    return block;
}

RR_INLINE void rr_block_free(rr_pool_block_t *block)
{
    if (block->region != NULL)
        rr_region_free(block);
    else if (RR_ANNOTATING())
        rr_block_free_annotated(block);
    else
        rrmm_free(block);
}

#endif
