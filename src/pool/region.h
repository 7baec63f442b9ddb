/* A region: the memory of a fixed, locked or placed pool, shared with the subpools that inherit it.
 * All of a region is on one node, or interleaved, so a recycled block keeps its placement.
 *
 *     | rr_region_t | block | free block | block |     the first chunk, never freed
 *     | block | block | free block               |     added chunks, unless it is fixed
 *
 * Blocks start on cache lines. Adjacent free blocks are merged, and kept in bins by log2 of their
 * size. Every call but the last is thread-safe. */
#ifndef RR_POOL_REGION_H
#define RR_POOL_REGION_H

#include "os/lock.h"
#include "pool/block.h"

#include <limits.h>

enum {
    RR_REGION_BINS = sizeof(size_t) * CHAR_BIT
};

typedef struct {
    size_t size; /* of the first chunk */
    int node;    /* or RR_NODE_ANY, or RR_NODE_ALL */
    bool fixed, locked;
} rr_region_config_t;

struct rr_region {
    /* Set before the region is shared. */
    rr_region_config_t config;
    rr_region_t *sibling;   /* a ring, with a region for each node under RRMM_POOL_PER_CPU */
    rr_pool_block_t *outer; /* the block that it lies in; NULL if it has its own mapping */

    /* Whether every block so far was where `config.node` asks. It only changes to false and guards
     * no other data, so its accesses are relaxed. */
    _Atomic bool bound;

    rr_lock_t lock; /* for the rest */
    size_t free_bytes;
    size_t grown_bytes;      /* in added chunks */
    size_t free_chunk_bytes; /* in added chunks that are wholly free; at most RRMM_POOL_KEEP */
    size_t filled_bins;      /* a bit for each non-empty bin */
    rr_pool_block_t *bins[RR_REGION_BINS];
};

/* Makes a region in a mapping of its own: 0, ENOMEM or the error of mlock(2). */
int rr_region_map(rr_region_t **region, const rr_region_config_t *config);

/* Makes a fixed region of `size` bytes in a block of `outer`, or of malloc for NULL; or NULL. */
rr_region_t *rr_region_nest(rr_region_t *outer, size_t size);

/* The member of a ring that is on `node`, or else `region` itself. */
rr_region_t *rr_region_on_node(rr_region_t *region, int node);

/* Resizes a block in place to `wanted` bytes, or failing that to at least `min`. */
bool rr_region_resize(rr_pool_block_t *block, size_t min, size_t wanted);

size_t rr_region_free_bytes(rr_region_t *region);

/* Destroys every region of a ring. All their blocks must have been freed. */
void rr_region_destroy(rr_region_t *region);

#endif
