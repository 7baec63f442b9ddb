/* An owner is a thread's allocation state: its cache and its spans. It outlives the thread, and a
 * later thread adopts it.
 *
 *              the thread's cache: no lock   |   the spans: any thread, under the owner's lock
 *   malloc <-- bin: a stack of free    <-- refill --- span list: the spans of a class
 *   free   --> blocks of one class     --- flush ---> that have free blocks
 *   free   --> remote frees: blocks    --- flush ---> the span lists of their owners
 *              of other owners' spans        |
 *
 * Only the cache, which is bounded, is out of other threads' reach. A free block holds no link, so
 * the allocator never touches a block's memory. */
#ifndef RR_MALLOC_THREAD_OWNER_H
#define RR_MALLOC_THREAD_OWNER_H

#include "malloc/arena/pagemap.h"
#include "malloc/base/misuse.h"
#include "malloc/base/size-classes.h"
#include "os/identity.h"

enum {
    RR_REMOTE_BLOCKS = 256,
    RR_REMOTE_MIN_COST = 256 /* bytes that even the smallest block counts for */
};

/* A bin's state is one word, so that one addition pops a block and counts the hit, and one test
 * finds every reason to leave the fast path. So hardening and profiling cost nothing when they are
 * off.
 *
 *   63          31     30      29      16         14         11   10     0
 *   |     hits     | expired | countdown | 0 | hardened | 00 | empty | depth |
 *
 * The countdown is the number of blocks that the fast paths may still allocate. `empty` and
 * `expired` are never stored: they are the borrow bits that the addition sets when the field below
 * is 0. */
enum {
    RR_BIN_EMPTY = 1 << 11,
    RR_BIN_MAX_DEPTH = RR_BIN_EMPTY - 1,
    RR_BIN_HARDENED = 1 << 14,
    RR_BIN_COUNTDOWN_UNIT = 1 << 16,
    RR_BIN_EXPIRED = 1 << 30,
    RR_BIN_MAX_COUNTDOWN = RR_BIN_EXPIRED / RR_BIN_COUNTDOWN_UNIT - 1,
    RR_BIN_HITS_SHIFT = 31
};

typedef enum {
    RR_SAMPLING_OFF,  /* there is no profiler; the slow path restarts the countdown */
    RR_NO_SAMPLE_DUE, /* the next sample lies beyond the countdown's end */
    RR_SAMPLE_DUE     /* the block after the countdown's end is a sample */
} rr_sampling_state_t;

typedef struct {
    /* Relaxed: only the thread writes it, and others read it for statistics. */
    _Alignas(1 << RR_TAG_CLASS_SHIFT) _Atomic uint64_t state;
    void **slots;        /* blocks in 1 to depth, the newest last; slots[0] is NULL */
    void *top;           /* a copy of slots[depth], so that malloc's result is one load away */
    uint32_t hits_at_gc; /* the low bits of the hit count at the last GC */
    uint16_t limit;      /* the greatest depth */
    bool missed;         /* this bin has had a miss before */
    uint8_t sampling;    /* an rr_sampling_state_t */
} rr_bin_t;

/* More state for sizing a bin, which does not fit in rr_bin_t. */
typedef struct {
    uint16_t flushed;    /* blocks flushed since the last miss */
    uint16_t length;     /* of `slots`, which is more than `limit` unless both are 0 */
    uint16_t burst_left; /* blocks of a burst that were flushed, and not yet allocated again */
} rr_sizing_t;

_Static_assert(sizeof(rr_bin_t) == 1 << RR_TAG_CLASS_SHIFT, "a tag holds the offset of its bin");

typedef struct {
    rr_run_t *spans;      /* those with free blocks: a ring, the oldest first */
    size_t bytes, blocks; /* of all the class's spans, full ones too */
    /* Relaxed: written under the lock, and read without it as hints by threads that look for a span
     * to steal. */
    _Atomic size_t free_blocks;
    _Atomic bool unused; /* not allocated from since such a thread last looked */
} rr_span_list_t;

typedef struct {
    size_t bytes_left;    /* until the next flush */
    size_t byte_limit;    /* the value of `bytes_left` after a flush */
    _Atomic size_t count; /* relaxed, as `classes` is: others read them for statistics */
    _Atomic uint8_t classes[RR_REMOTE_BLOCKS];
    void *blocks[RR_REMOTE_BLOCKS];
} rr_remote_frees_t;

/* The counters outside the bins. The numbers of malloc and free calls are derived from these and
 * the bins' hits, so the fast paths need not count them. */
typedef enum {
    RR_COUNT_CALLOC,
    RR_COUNT_ALIGNED,
    RR_COUNT_REALLOC,
    RR_COUNT_REALLOC_ALLOCS, /* reallocs that allocated a block */
    RR_COUNT_REALLOC_FREES,  /* reallocs that freed one */
    RR_COUNT_FAILED,
    RR_COUNT_HIT, /* moved here from a bin before its count wraps */
    RR_COUNT_MISS,
    RR_COUNTS
} rr_count_t;

struct rr_owner {
    rr_bin_t bins[RR_CLASSES];
    uint32_t tag;          /* the owner's part of its pages' tags */
    uint32_t gc_ticks;     /* mainly misses; a GC runs when it reaches GC_INTERVAL */
    size_t extra_budget;   /* bytes that misses have added to the budget for its bins */
    size_t total_limit;    /* the sum of the bins' limits, in bytes */
    size_t burst_limit;    /* the part of `total_limit` that is above normal limits */
    uint64_t hits_charged; /* by rr_cache_flush_before_growth */
    rr_owner_t *victim;    /* where the next search for a span to steal starts */
    _Atomic uint64_t counts[RR_COUNTS];
    rr_sizing_t sizing[RR_CLASSES];
    rr_remote_frees_t remote;

    _Alignas(RR_CACHE_LINE) rr_lock_t lock;
    size_t returned; /* bytes freed into its spans, and not yet reported to the arena */
    _Atomic size_t span_free_bytes; /* relaxed: purge.c reads it as a hint */
    rr_span_list_t span_lists[RR_FIRST_RUN_CLASS];

    /* Under the lock of the list of owners. */
    _Alignas(RR_CACHE_LINE) rr_owner_t *_Atomic next; /* all owners, from rr_shared_owner */
    rr_owner_t *next_vacant;
    bool keeps_spans;      /* no other owner may steal its spans; set at start-up */
    _Atomic bool occupied; /* a thread is using it; relaxed, as it is a hint without the lock */
    rr_os_thread_id_t thread;
};

/* The owner for threads that have none. They share it, so it caches nothing. */
extern RR_HIDDEN rr_owner_t rr_shared_owner;

/* rr_abort_on_misuse for a block that may still be in the thread's cache. It abandons the cache
 * first, so that a SIGABRT handler that allocates does not find the block again. */
RR_INLINE _Noreturn void rr_abort_on_cached_misuse(rr_misuse_t misuse, const void *block,
                                                   size_t size)
{
    rr_tls.fast = rr_tls.owner = &rr_shared_owner;
    rr_abort_on_misuse(misuse, block, size);
}

/* The owner after this one, or NULL. Acquire: the list grows while it is walked without its lock.
 */
RR_INLINE rr_owner_t *rr_owner_next(rr_owner_t *owner)
{
    return atomic_load_explicit(&owner->next, memory_order_acquire);
}

RR_INLINE uint32_t rr_owner_tag(const rr_owner_t *owner, size_t size_class)
{
    return owner->tag | (uint32_t)size_class << RR_TAG_CLASS_SHIFT;
}

/* Relaxed: statistics order nothing. */
RR_INLINE void rr_count(rr_owner_t *owner, rr_count_t what)
{
    if (RR_LIKELY(owner != &rr_shared_owner))
        RR_STORE(owner->counts[what], RR_LOAD(owner->counts[what]) + 1);
    else
        atomic_fetch_add_explicit(&owner->counts[what], 1, memory_order_relaxed);
}

RR_INLINE size_t rr_bin_depth(rr_bin_t *bin)
{
    return (size_t)RR_LOAD(bin->state) & RR_BIN_MAX_DEPTH;
}

RR_INLINE uint64_t rr_bin_hits(rr_bin_t *bin)
{
    return RR_LOAD(bin->state) >> RR_BIN_HITS_SHIFT;
}

RR_INLINE size_t rr_bin_countdown(rr_bin_t *bin)
{
    return (size_t)RR_LOAD(bin->state) / RR_BIN_COUNTDOWN_UNIT & RR_BIN_MAX_COUNTDOWN;
}

/* Also moves the bin's hit count to the owner's before it can wrap. */
RR_INLINE void rr_bin_set_countdown(rr_owner_t *owner, rr_bin_t *bin, size_t length)
{
    uint64_t hits = rr_bin_hits(bin);
    const uint64_t carried = hits > INT32_MAX ? hits : 0;
    hits -= carried;
    RR_STORE(bin->state, hits << RR_BIN_HITS_SHIFT | length * RR_BIN_COUNTDOWN_UNIT |
                             RR_LOAD(bin->state) % RR_BIN_COUNTDOWN_UNIT);
    if (carried != 0)
        RR_STORE(owner->counts[RR_COUNT_HIT], RR_LOAD(owner->counts[RR_COUNT_HIT]) + carried);
}

/* Pops a block for the slow path, without decrementing the countdown. False if the bin is empty. */
RR_INLINE bool rr_bin_pop(rr_owner_t *owner, size_t size_class, void **block)
{
    rr_bin_t *bin = &owner->bins[size_class];
    const size_t depth = rr_bin_depth(bin);
    if (depth == 0)
        return false;
    if (bin->sampling == RR_SAMPLING_OFF)
        rr_bin_set_countdown(owner, bin, RR_BIN_MAX_COUNTDOWN);
    *block = bin->top;
    bin->top = bin->slots[depth - 1];
    RR_STORE(bin->state, RR_LOAD(bin->state) + (UINT64_C(1) << RR_BIN_HITS_SHIFT) - 1);
    return true;
}

RR_INLINE void rr_remote_append(rr_remote_frees_t *remote, void *block, size_t size_class)
{
    const size_t count = RR_LOAD(remote->count);
    remote->blocks[count] = block;
    RR_STORE(remote->classes[count], (uint8_t)size_class);
    RR_STORE(remote->count, count + 1);
}

/* False if the buffer is full. On success a slot is always left for rr_remote_append. */
RR_INLINE bool rr_remote_try_append(rr_remote_frees_t *remote, void *block, size_t size_class)
{
    const size_t cost = rr_max(rr_class_sizes[size_class], RR_REMOTE_MIN_COST);
    if (RR_UNLIKELY(cost >= remote->bytes_left))
        return false;
    remote->bytes_left -= cost;
    rr_remote_append(remote, block, size_class);
    return true;
}

#endif
