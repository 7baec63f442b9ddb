/* The steps of a walk over a heap's blocks. */
#include "heap/walk.h"

#include <errno.h>

/* The lock is handed over only at a block in use. Afterwards a stale free-list link may lie where
 * the header was, and such a link looks like the header of a free block. */
int rr_heap_walk_step(rrmm_heap_t *heap, rr_heap_walk_t *walk, rr_block_t *block)
{
    const int error = rr_heap_describe(heap, walk->at, block);

    if (error != 0 || ++walk->passed <= walk->step || block->kind == RR_BLOCK_FREE)
        return error;
    walk->passed = 0;
    rr_heap_hand_over(heap);
    walk->unlocked = rr_heap_lock(heap) != 0;
    if (walk->unlocked)
        return EBADMSG;
    if (rr_heap_describe(heap, walk->at, block) == 0 && block->kind != RR_BLOCK_FREE)
        return 0;
    walk->at = RR_HEAP_FIRST;
    walk->step *= 2; /* so that the walk ends even in a busy heap */
    return rr_heap_describe(heap, walk->at, block);
}

uint64_t rr_heap_next_in_use(const rrmm_heap_t *heap, const rr_block_t *block)
{
    const uint64_t next = block->offset + block->size + RR_HEAP_WORD;
    rr_block_t following;

    return rr_heap_describe(heap, next, &following) == 0 && following.kind == RR_BLOCK_FREE
               ? next + following.size + RR_HEAP_WORD
               : next;
}
