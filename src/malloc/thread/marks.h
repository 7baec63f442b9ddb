/* The marks of harden=1, which record whether each block is in use by the program.
 *
 *   blocks   | in use         | cached         | in use         |     48 bytes each
 *   marks      1    0    0      0    0    0      1    0    0          one for each 16 bytes
 *
 * The marks lie in the page map, out of reach of stray writes to blocks. Each is a byte, not a bit,
 * so that updating one needs no atomic read-modify-write. Relaxed: whatever passes a block from one
 * thread to another orders its mark too. */
#ifndef RR_MALLOC_THREAD_MARKS_H
#define RR_MALLOC_THREAD_MARKS_H

#include "malloc/arena/pagemap.h"
#include "malloc/base/size-classes.h"

typedef _Atomic uint8_t rr_mark_t;

enum {
    RR_MARK_NONE,
    RR_MARK_LIVE
};

_Static_assert(RR_MIN_ALIGN == 1 << RR_MARK_SHIFT, "every block has a mark of its own");

RR_INLINE rr_mark_t *rr_mark_at(const rr_map_entry_t *entry)
{
    return &entry->leaf->marks[entry->offset >> RR_MARK_SHIFT];
}

/* The page map covers `address`. */
RR_INLINE rr_mark_t *rr_mark_of(const void *address)
{
    const uintptr_t position = rr_map_position(address);
    if (RR_LIKELY(position < 1U << RR_LEAF_SHIFT))
        return &RR_LOAD(rr_root.leaves[0])->marks[position >> RR_MARK_SHIFT];
    return &rr_map_leaf(address)->marks[position % (1U << RR_LEAF_SHIFT) >> RR_MARK_SHIFT];
}

/* Whether a block in use starts at `address`, whose mark is `mark`. */
RR_INLINE bool rr_mark_is_live(rr_mark_t *mark, const void *address)
{
    return RR_LIKELY((uintptr_t)address % RR_MIN_ALIGN == 0) && RR_LOAD(*mark) != RR_MARK_NONE;
}

#endif
