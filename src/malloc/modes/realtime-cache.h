/* The thread caches of real-time mode: their layout, and the two calls that take no lock.
 *
 * A cache has a list of free blocks for each small size. To the heap they are plain blocks in use.
 *
 *   head: a guarded word         a cached block
 *   | block / 16 | length | ---> | header | link | link + cookie | cookie | ...
 *                                           `--> the head before this block was pushed
 *
 * The cookie is a number derived from the block's address. So either of the first two words can be
 * recovered from the other. Either that pair or the third word shows that the block is cached,
 * which detects a double free. All three are cleared when the block leaves the list.
 *
 * Only the cache's thread pushes and pops, each with one compare-and-swap on the head. Any thread
 * that holds the heap's lock may remove a whole list, which sets its head to RR_RT_CLOSED. Only the
 * cache's thread reopens it, so the compare-and-swap has no ABA problem. */
#ifndef RR_MALLOC_MODES_REALTIME_CACHE_H
#define RR_MALLOC_MODES_REALTIME_CACHE_H

#include "heap/heap.h"
#include "malloc/thread/owner.h"
#include "os/single-threaded.h"

enum {
    RR_RT_LISTS = 64,
    RR_RT_LARGEST_BLOCK = RR_HEAP_MIN_BLOCK + (RR_RT_LISTS - 1) * RR_HEAP_GRANULE,
    RR_RT_LARGEST_REQUEST = RR_RT_LARGEST_BLOCK - RR_HEAP_WORD,
    /* The largest values in rr_rt_config. The first two keep a call under 1,000 instructions. */
    RR_RT_REFILL = 16,
    RR_RT_JOIN = 8,
    RR_RT_FULL = 64,

    /* The payload of a head or a link. */
    RR_RT_LENGTHS = 256,
    RR_RT_EMPTY = 0,
    RR_RT_CLOSED = RR_RT_LENGTHS - 1 /* empty, and accepts no block */
};

typedef struct {
    _Alignas(RR_CACHE_LINE) _Atomic uint64_t heads[RR_RT_LISTS];
    /* Relaxed: only the thread writes them, and others read them for statistics. */
    _Atomic uint64_t counts[RR_COUNTS];
} rr_rt_cache_t;

/* Set once, before any thread has a cache. */
typedef struct {
    rrmm_heap_t *heap;
    rr_rt_cache_t *caches; /* NULL if there are none */
    uint64_t extent;       /* blocks may be cached up to this far past the first */
    uint64_t list_limit;   /* the payload of a head or a link is below this */
    /* For each list, in blocks. An empty list gets `refill` blocks from the heap. A list of `full`
     * blocks accepts only a neighbour of its first block, since up to `join` adjacent blocks can be
     * freed to the heap as one. */
    uint8_t refill[RR_RT_LISTS], join[RR_RT_LISTS], full[RR_RT_LISTS];
} rr_rt_config_t;

extern RR_HIDDEN rr_rt_config_t rr_rt_config;

RR_INLINE bool rr_rt_has_cache(void)
{
    return rr_tls.cache != 0;
}

RR_INLINE rr_rt_cache_t *rr_rt_thread_cache(void)
{
    return &rr_rt_config.caches[(size_t)rr_tls.cache - 1];
}

/* Heads and links are guarded as if at offset 0, so that one can be copied to the other. */

RR_INLINE uint64_t rr_rt_encode(uint64_t list)
{
    return rr_guard_encode(list, 0);
}

RR_INLINE uint64_t rr_rt_decode(uint64_t word)
{
    return rr_guard_decode(word, 0);
}

RR_INLINE uint64_t rr_rt_list(uint64_t first, uint64_t length)
{
    return first * (RR_RT_LENGTHS / RR_HEAP_GRANULE) + length;
}

RR_INLINE uint64_t rr_rt_first(uint64_t list)
{
    return list / RR_RT_LENGTHS * RR_HEAP_GRANULE;
}

RR_INLINE size_t rr_rt_length(uint64_t list)
{
    return (size_t)(list % RR_RT_LENGTHS);
}

/* The index of the list for a request of at most RR_RT_LARGEST_REQUEST bytes. */
RR_INLINE size_t rr_rt_index_for(size_t request)
{
    const size_t min = RR_HEAP_MIN_BLOCK - RR_HEAP_WORD;
    return (rr_max(request, min) - min + RR_HEAP_GRANULE - 1) / RR_HEAP_GRANULE;
}

RR_INLINE uint64_t rr_rt_block_size(size_t index)
{
    return RR_HEAP_MIN_BLOCK + (uint64_t)index * RR_HEAP_GRANULE;
}

RR_INLINE uint64_t rr_rt_offset(const void *block)
{
    return (uintptr_t)block - (uintptr_t)rr_rt_config.heap;
}

/* The index of the list for a pointer, which may be invalid. It is RR_RT_LISTS or more unless the
 * pointer is a small plain block with an undamaged header. */
RR_INLINE uint64_t rr_rt_index_of(const void *block)
{
    const uint64_t offset = rr_rt_offset(block);
    if (RR_UNLIKELY(offset % RR_HEAP_GRANULE != 0 || offset - RR_HEAP_FIRST >= rr_rt_config.extent))
        return RR_RT_LISTS;
    const uint64_t excess =
        (rr_heap_decode(rr_rt_config.heap, offset - RR_HEAP_WORD) | RR_BLOCK_AFTER_FREE) -
        (RR_HEAP_MIN_BLOCK | RR_BLOCK_PLAIN | RR_BLOCK_AFTER_FREE);
    return excess >> 4 | excess << 60; /* a rotation, so that any other flag makes it huge */
}

/* A cached block's three words. Relaxed: the head orders them. */

RR_INLINE _Atomic uint64_t *rr_rt_words(const void *block)
{
    return rr_guard_word(block, 0);
}

RR_INLINE uint64_t rr_rt_cookie(const void *block)
{
    return (uintptr_t)block + RR_GUARD_MULTIPLIER; /* far from any small number or pointer */
}

RR_INLINE void rr_rt_link(void *block, uint64_t word)
{
    RR_STORE(rr_rt_words(block)[0], word);
    RR_STORE(rr_rt_words(block)[1], word + rr_rt_cookie(block));
    RR_STORE(rr_rt_words(block)[2], rr_rt_cookie(block));
}

RR_INLINE void rr_rt_unlink(void *block)
{
    RR_STORE(rr_rt_words(block)[0], 0);
    RR_STORE(rr_rt_words(block)[1], 0);
    RR_STORE(rr_rt_words(block)[2], 0);
}

/* Stores the block's link in `*word`, and returns whether it agrees with its copy. */
RR_INLINE bool rr_rt_is_linked(const void *block, uint64_t *word)
{
    *word = RR_LOAD(rr_rt_words(block)[0]);
    return RR_LOAD(rr_rt_words(block)[1]) - *word == rr_rt_cookie(block);
}

RR_INLINE bool rr_rt_has_cookie(const void *block)
{
    uint64_t link;
    return RR_LOAD(rr_rt_words(block)[2]) == rr_rt_cookie(block) || rr_rt_is_linked(block, &link);
}

/* Updates one of the thread's own heads; false if another thread has removed the list. Release: a
 * thread that removes it later sees the links, and all the program's writes to the blocks. */
RR_INLINE bool rr_rt_cas_head(_Atomic uint64_t *head, uint64_t seen, uint64_t word)
{
    if (!rr_os_is_single_threaded())
        return atomic_compare_exchange_strong_explicit(head, &seen, word, memory_order_release,
                                                       memory_order_relaxed);
    RR_STORE(*head, word);
    return true;
}

RR_INLINE void rr_rt_count(rr_rt_cache_t *cache, rr_count_t what)
{
    RR_STORE(cache->counts[what], RR_LOAD(cache->counts[what]) + 1);
}

/* False if the size is too large, or its list is empty, closed or damaged. */
RR_INLINE bool rr_rt_alloc(rr_rt_cache_t *cache, size_t size, void **block)
{
    if (RR_UNLIKELY(size > RR_RT_LARGEST_REQUEST))
        return false;
    _Atomic uint64_t *head = &cache->heads[rr_rt_index_for(size)];
    const uint64_t seen = RR_LOAD(*head); /* relaxed: the blocks are the thread's own */
    const uint64_t list = rr_rt_decode(seen);
    if (RR_UNLIKELY(list < RR_RT_LENGTHS || list >= rr_rt_config.list_limit))
        return false;
    *block = (unsigned char *)rr_rt_config.heap + (size_t)rr_rt_first(list);
    /* If the list has just been removed, this reads garbage, but the compare-and-swap fails. */
    uint64_t link;
    if (RR_UNLIKELY(!rr_rt_is_linked(*block, &link) || !rr_rt_cas_head(head, seen, link)))
        return false;
    rr_rt_unlink(*block);
    rr_rt_count(cache, RR_COUNT_HIT);
    return true;
}

/* False if the pointer is not a small block in use, or its list is full, closed or damaged. */
RR_INLINE bool rr_rt_free(rr_rt_cache_t *cache, void *block)
{
    const uint64_t index = rr_rt_index_of(block);
    if (RR_UNLIKELY(index >= RR_RT_LISTS || rr_rt_has_cookie(block)))
        return false;
    _Atomic uint64_t *head = &cache->heads[index];
    const uint64_t seen = RR_LOAD(*head); /* likewise */
    const uint64_t list = rr_rt_decode(seen), offset = rr_rt_offset(block);
    if (RR_UNLIKELY(list >= rr_rt_config.list_limit))
        return false;
    const size_t length = rr_rt_length(list), full = rr_rt_config.full[index];
    const uint64_t pushed = rr_rt_list(offset, length);
    if (RR_UNLIKELY(pushed == list)) /* it is the first already */
        return false;
    if (RR_UNLIKELY(length >= full)) {
        const uint64_t step = rr_rt_list(rr_rt_block_size((size_t)index), 0);
        if (length - full + 1 >= rr_rt_config.join[index] ||
            (pushed != list + step && pushed != list - step))
            return false;
    }
    rr_rt_link(block, seen);
    if (RR_LIKELY(rr_rt_cas_head(head, seen, rr_rt_encode(pushed + 1))))
        return true;
    rr_rt_unlink(block);
    return false;
}

/* The usable size of a small block in use; or 0 if the engine must decide. */
RR_INLINE size_t rr_rt_usable_size(const void *block)
{
    const uint64_t index = rr_rt_index_of(block);
    return index < RR_RT_LISTS && !rr_rt_has_cookie(block)
               ? (size_t)rr_rt_block_size((size_t)index) - RR_HEAP_WORD
               : 0;
}

#endif
