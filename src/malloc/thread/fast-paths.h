/* The fast paths, inline in every entry point: no lock, no atomic read-modify-write, no call. */
#ifndef RR_MALLOC_THREAD_FAST_PATHS_H
#define RR_MALLOC_THREAD_FAST_PATHS_H

#include "malloc/thread/marks.h"
#include "malloc/thread/owner.h"

/* For a function that is little more than a fast path, so that it spans the fewest cache lines. */
#define RR_FAST __attribute__((aligned(RR_CACHE_LINE)))

/* The slow paths, which handle every case. */
void *rr_slow_malloc(size_t size);
void rr_slow_free(void *block);

/* Frees a block whose tag names another owner. */
void rr_remote_free(void *block, uint32_t tag);

/* The bin that the fast paths try for a request, or 0 for none. */
RR_INLINE size_t rr_fast_class(size_t size, size_t alignment)
{
    if (alignment > RR_PAGE || size > RR_CLASS_MAX)
        return 0;
    return rr_class_of(rr_align_up(rr_max(size, 1), size > RR_TABLE_MAX ? RR_PAGE : alignment));
}

/* Prefetches the top block, which the program will write next. The allocator never touches blocks,
 * so a free one may not be in the CPU's cache. */
RR_INLINE void rr_bin_set_top(rr_bin_t *bin, void *block)
{
    bin->top = block;
    __builtin_prefetch(block, 1);
}

/* False if the bin is empty, its countdown has reached 0, or the block on top is in use. */
RR_INLINE bool rr_bin_alloc(rr_bin_t *bin, void **block)
{
    const uint64_t state = RR_LOAD(bin->state);
    const uint64_t next = state + ((UINT64_C(1) << RR_BIN_HITS_SHIFT) - RR_BIN_COUNTDOWN_UNIT - 1);
    if (RR_LIKELY((next & (RR_BIN_EMPTY | RR_BIN_EXPIRED | RR_BIN_HARDENED)) == 0)) {
        *block = bin->top;
        rr_bin_set_top(bin, bin->slots[(uint16_t)next]);
        RR_STORE(bin->state, next);
        return true;
    }
    if (RR_UNLIKELY(next & (RR_BIN_EMPTY | RR_BIN_EXPIRED)))
        return false;
    *block = bin->top;
    rr_mark_t *mark = rr_mark_of(*block);
    if (RR_UNLIKELY(RR_LOAD(*mark) != RR_MARK_NONE))
        return false;
    RR_STORE(*mark, RR_MARK_LIVE);
    rr_bin_set_top(bin, bin->slots[next & RR_BIN_MAX_DEPTH]);
    RR_STORE(bin->state, next);
    return true;
}

/* The caller passes the bin's `state` and `depth`, so that they are not loaded again. */
RR_INLINE void rr_bin_push(rr_bin_t *bin, void *block, uint64_t state, size_t depth)
{
    bin->slots[depth + 1] = block;
    rr_bin_set_top(bin, block);
    RR_STORE(bin->state, state + 1);
}

/* False if the bin is full, or the block is seen not to be in use. */
RR_INLINE bool rr_bin_free(rr_bin_t *bin, void *block, const rr_map_entry_t *entry)
{
    const uint64_t state = RR_LOAD(bin->state);
    /* This includes RR_BIN_HARDENED, so a hardened bin fails the test and goes on below. */
    size_t depth = (uint16_t)state;
    if (RR_LIKELY(depth < bin->limit)) {
        if (RR_UNLIKELY(bin->top == block))
            return false;
        rr_bin_push(bin, block, state, depth);
        return true;
    }
    depth -= RR_BIN_HARDENED;
    if (RR_UNLIKELY(depth >= bin->limit))
        return false;
    rr_mark_t *mark = rr_mark_at(entry);
    if (RR_UNLIKELY(!rr_mark_is_live(mark, block)))
        return false;
    RR_STORE(*mark, RR_MARK_NONE);
    rr_bin_push(bin, block, state, depth);
    return true;
}

RR_INLINE bool rr_fast_alloc(size_t size, void **block)
{
    return RR_LIKELY(size <= RR_TABLE_MAX) &&
           rr_bin_alloc(&rr_tls.fast->bins[rr_class_of(size)], block);
}

RR_INLINE void *rr_malloc(size_t size)
{
    void *block;
    return rr_fast_alloc(size, &block) ? block : rr_slow_malloc(size);
}

RR_INLINE void rr_free(void *block)
{
    rr_map_entry_t entry;
    if (rr_map_fast_lookup(block, &entry)) {
        rr_owner_t *owner = rr_tls.fast;
        /* For the thread's own block, the XOR clears the owner's bits and leaves the bin's
         * offset. */
        const uint32_t offset = entry.tag ^ owner->tag;
        if (RR_UNLIKELY(offset > RR_TAG_BIN_MASK))
            rr_remote_free(block, entry.tag);
        else if (!rr_bin_free((rr_bin_t *)((char *)owner->bins + offset), block, &entry))
            rr_slow_free(block);
    } else if (block != NULL) {
        rr_slow_free(block);
    }
}

/* Whether realloc keeps a small block: the size fits, and uses about half of it or more. */
RR_INLINE bool rr_still_fits(size_t size, size_t block_size)
{
    return size <= block_size && 2 * size + RR_MIN_ALIGN >= block_size;
}

#endif
