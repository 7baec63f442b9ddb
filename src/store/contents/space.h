/* The allocator of a store's free space: src/heap, working on offsets through a view. Any damage
 * marks the view. */
#ifndef RR_STORE_SPACE_H
#define RR_STORE_SPACE_H

#include "store/base/view.h"

typedef void rr_block_fn(void *context, rr_store_view_t *view, uint64_t block, uint64_t size);

/* Makes everything from RR_AT_HEAP to heap_end one free block. This writes too many words for one
 * change. */
void rr_space_format(rr_store_view_t *view);

/* Moves the end of the heap up to the store's heap_end. */
void rr_space_extend(rr_store_view_t *view);

/* A block of `size` bytes, or 0. If it `has_body`, the heap kept nothing past the block's first
 * RR_DATA_BODY bytes, so the rest may be written before the change is committed. */
uint64_t rr_space_alloc(rr_store_view_t *view, uint64_t size, bool has_body);
void rr_space_free(rr_store_view_t *view, uint64_t block);

/* The bytes from a block of that size to the next block. */
uint64_t rr_space_stride(uint64_t size, bool has_body);

/* Splits a block in use into two. The second starts `stride` bytes after the first. */
void rr_space_split(rr_store_view_t *view, uint64_t block, uint64_t stride);

/* Calls `visit`, largest first and until it returns false, for the interior of each free block: the
 * bytes that the heap does not use, and that rr_space_free never writes. */
typedef bool rr_free_extent_fn(void *context, uint64_t at, uint64_t size);
void rr_space_each_free_extent(rr_store_view_t *view, rr_free_extent_fn *visit, void *context);

void rr_space_usage(rr_store_view_t *view, size_t *capacity, size_t *used);

/* Checks every word and every invariant of the heap. */
void rr_space_verify(rr_store_view_t *view);

/* Calls `visit` for each block in use, lowest first, each time with the view unmarked. */
void rr_space_walk(rr_store_view_t *view, rr_block_fn *visit, void *context);

/* Calls `visit`, lowest first, for everything except the interiors of free blocks: for each block
 * in use, and each run of the heap's own words. */
typedef void rr_part_fn(void *context, uint64_t at, uint64_t size, bool is_block);
void rr_space_parts(rr_store_view_t *view, rr_part_fn *visit, void *context);

/* The rest are for a damaged heap. */

enum {
    RR_SPACE_PROBE_WORDS = 5,
    RR_SPACE_ZERO_WORD = 1, /* these two of them hold 0 in every file */
    RR_SPACE_OTHER_ZERO_WORD = 4
};

/* The heap_end of the store whose heap starts with these raw words, or 0. */
uint64_t rr_space_probe(const uint64_t raw[RR_SPACE_PROBE_WORDS], uint64_t salt_step);

/* Walks by block headers alone, starting at `from`, or at the first block if that is 0. Returns
 * where it stopped, which is heap_end unless a header is damaged. */
uint64_t rr_space_headers(rr_store_t *store, uint64_t from, rr_block_fn *visit, void *context);

/* Whether the header at this place is that of a block in use. */
bool rr_space_is_in_use(rr_store_view_t *view, uint64_t block);

typedef struct {
    uint64_t block, stride;
} rr_used_block_t;

bool rr_space_is_valid_block(const rr_store_t *store, rr_used_block_t kept);

/* Rebuilds the heap around these blocks, which are sorted and do not overlap. */
void rr_space_rebuild(rr_store_view_t *view, const rr_used_block_t *kept, size_t count);

#endif
