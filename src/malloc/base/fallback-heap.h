/* A small lock-free heap for the calls that the fork gate refuses. A fork may copy it at any
 * instant: at worst the child loses some free slots. No call changes errno.
 *
 * A block takes a slot of the next power of two. Freed slots are reused, and large ones are purged,
 * but none is unmapped. It maps nothing until it is first used. */
#ifndef RR_MALLOC_BASE_FALLBACK_HEAP_H
#define RR_MALLOC_BASE_FALLBACK_HEAP_H

#include "malloc/base/locks.h"

/* Private: a bit for each chunk that is mapped. */
extern RR_HIDDEN _Atomic size_t rr_fallback_chunks;
bool rr_fallback_search(const void *block);

/* Relaxed: whoever has a block of a chunk got it after the chunk's bit was set. */
RR_INLINE bool rr_fallback_owns(const void *block)
{
    return RR_UNLIKELY(RR_LOAD(rr_fallback_chunks) != 0) && rr_fallback_search(block);
}

/* These have the contracts of rr_engine_t's members. */
void *rr_fallback_allocate(size_t size, size_t alignment, bool zero);
void rr_fallback_release(void *block);
size_t rr_fallback_usable_size(const void *block);

/* The total size of its chunks. */
RR_INLINE size_t rr_fallback_mapped(void)
{
    return RR_LOAD(rr_fallback_chunks); /* a bit's value is its chunk's size */
}

/* A lock-free stack. It is only pushed on or emptied by an exchange, so it has no ABA problem. */
typedef struct rr_link {
    struct rr_link *next;
} rr_link_t;

/* Pushes the chain from `first` to `last`. */
void rr_stack_push(rr_link_t *_Atomic *stack, rr_link_t *first, rr_link_t *last);

#endif
