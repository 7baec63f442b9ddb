/* The heap of a store: the library's one heap, working on offsets through a view. Any damage
 * marks the view. */
#ifndef RR_STORE_SPACE_H
#define RR_STORE_SPACE_H

#include "store/base/view.h"

typedef void rr_block_fn(void *context, rr_store_view_t *view, uint64_t block, uint64_t size);

/* Makes all from RR_AT_HEAP to the store's heap_end one free block. It is too much for a change. */
void rr_space_format(rr_store_view_t *view);

/* Moves the end of the heap up to the store's heap_end. */
void rr_space_extend(rr_store_view_t *view);

/* A block of `size` bytes, or 0. If it `has_body`, no word past its first RR_DATA_BODY bytes
 * matters to the heap as it was, so those may be written before the change is committed. */
uint64_t rr_space_alloc(rr_store_view_t *view, uint64_t size, bool has_body);
void rr_space_free(rr_store_view_t *view, uint64_t block);

/* The bytes from a block of that size to the next block. */
uint64_t rr_space_stride(uint64_t size, bool has_body);

/* Makes two blocks in use of one, the second `stride` bytes on. */
void rr_space_divide(rr_store_view_t *view, uint64_t block, uint64_t stride);

/* Calls `visit`, largest first and until it gives false, for the inside of each free block: bytes
 * that mean nothing to the heap, and that no rr_space_free stores to. */
typedef bool rr_room_fn(void *context, uint64_t at, uint64_t size);
void rr_space_rooms(rr_store_view_t *view, rr_room_fn *visit, void *context);

void rr_space_usage(rr_store_view_t *view, size_t *capacity, size_t *used);

/* Checks every word and every invariant of the heap. */
void rr_space_verify(rr_store_view_t *view);

/* Calls `visit` for each block in use, lowest first, each time with the mark lifted. */
void rr_space_walk(rr_store_view_t *view, rr_block_fn *visit, void *context);

/* Calls `visit`, lowest first, for all but the insides of free blocks: for each block in use, and
 * each run of the heap's own words. */
typedef void rr_part_fn(void *context, uint64_t at, uint64_t size, bool is_block);
void rr_space_parts(rr_store_view_t *view, rr_part_fn *visit, void *context);

/* These serve a heap that is damaged. */

enum {
    RR_SPACE_PROBE_WORDS = 5,
    RR_SPACE_ZERO_WORD = 1, /* these two of them hold 0 in every file */
    RR_SPACE_OTHER_ZERO_WORD = 4
};

/* The heap_end of the store whose heap starts with these raw words, or 0. */
uint64_t rr_space_probe(const uint64_t raw[RR_SPACE_PROBE_WORDS], uint64_t salt_step);

/* A walk by the headers alone, from a block or else from the first. It gives where it stopped,
 * which is heap_end unless a header is damaged. */
uint64_t rr_space_trace(rr_store_t *store, uint64_t from, rr_block_fn *visit, void *context);

/* Whether the header at this place is that of a block in use. */
bool rr_space_is_in_use(rr_store_view_t *view, uint64_t block);

typedef struct {
    uint64_t block, stride;
} rr_kept_t;

bool rr_space_can_keep(const rr_store_t *store, rr_kept_t kept);

/* Lays the heap out anew around these blocks, which are in order and apart. */
void rr_space_rebuild(rr_store_view_t *view, const rr_kept_t *kept, size_t count);

#endif
