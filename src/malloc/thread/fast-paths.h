/* The fast paths, inline in every entry point: no lock, no atomic read-modify-write, no call. */
#ifndef RR_MALLOC_THREAD_FAST_PATHS_H
#define RR_MALLOC_THREAD_FAST_PATHS_H

#include "malloc/thread/owner.h"

/* All of malloc and free, slowly. */
void *rr_slow_malloc(size_t size);
void rr_slow_free(void *block);

/* The free of a block whose tag is not the thread's own. */
void rr_foreign_free(void *block, uint32_t tag);

RR_INLINE bool rr_fast_take(size_t size, void **block)
{
    return RR_LIKELY(size <= RR_TABLE_MAX) &&
           rr_bin_pop(&rr_self.fast->bins[rr_class_of(size)], block);
}

RR_INLINE void *rr_malloc(size_t size)
{
    void *block;
    return rr_fast_take(size, &block) ? block : rr_slow_malloc(size);
}

RR_INLINE void rr_free(void *block)
{
    uint32_t tag;
    if (rr_map_quick_tag(block, &tag)) {
        rr_owner_t *owner = rr_self.fast;
        /* The owner's bits cancel only for its own blocks, which leaves the offset of the bin. */
        const uint32_t offset = tag ^ owner->tag;
        if (RR_UNLIKELY(offset > RR_TAG_BIN_MASK))
            rr_foreign_free(block, tag);
        else if (!rr_bin_push((rr_bin_t *)((char *)owner->bins + offset), block))
            rr_slow_free(block);
    } else if (block != NULL) {
        rr_slow_free(block);
    }
}

/* Whether realloc leaves a small block where it is: unless that wastes more than half of it. */
RR_INLINE bool rr_still_fits(size_t size, size_t block_size)
{
    return size <= block_size && 2 * size + RR_GRAIN >= block_size;
}

#endif
