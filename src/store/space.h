/* The heap of a store: the library's one heap, working on offsets through a view. Any damage
 * marks the view. */
#ifndef RR_STORE_SPACE_H
#define RR_STORE_SPACE_H

#include "store/view.h"

typedef void rr_block_fn(void *context, rr_store_view_t *view, uint64_t block, uint64_t size);

/* Makes all from RR_AT_HEAP to the store's heap_end one free block. It is too much for a change. */
void rr_space_format(rr_store_view_t *view);

/* Moves the end of the heap up to the store's heap_end. */
void rr_space_extend(rr_store_view_t *view);

/* A block of `size` bytes, or 0. If it `has_body`, no word past its first RR_DATA_BODY bytes
 * matters to the heap as it was, so those may be written before the change is committed. */
uint64_t rr_space_alloc(rr_store_view_t *view, uint64_t size, bool has_body);
void rr_space_free(rr_store_view_t *view, uint64_t block);

void rr_space_usage(rr_store_view_t *view, size_t *capacity, size_t *used);

/* Checks every word and every invariant of the heap. */
void rr_space_verify(rr_store_view_t *view);

/* Calls `visit` for each block in use, lowest first, each time with the mark lifted. */
void rr_space_walk(rr_store_view_t *view, rr_block_fn *visit, void *context);

#endif
