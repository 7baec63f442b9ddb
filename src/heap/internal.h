/* What the files of a heap in memory share, and nothing else uses. */
#ifndef RR_HEAP_INTERNAL_H
#define RR_HEAP_INTERNAL_H

#include "heap/blocks.h"

/* The slow half of rr_heap_enter. */
RR_COLD void rr_heap_wait(rrmm_heap_t *heap);

/* Takes the lock, and gives the flags; or RR_HEAP_FLAGS_LIMIT or more, without the lock. Loading
 * them first keeps a caller from waiting on the lock of a control block that has been wiped. */
RR_INLINE uint64_t rr_heap_enter(rrmm_heap_t *heap)
{
    const uint64_t flags = rr_heap_load(heap, RR_HEAP_FLAGS, RR_HEAP_FLAGS_LIMIT);
    if (flags < RR_HEAP_FLAGS_LIMIT && (flags & RRMM_HEAP_SINGLE_THREAD) == 0 &&
        RR_UNLIKELY(!rr_lock_try(rr_heap_lock_of(heap))))
        rr_heap_wait(heap);
    return flags;
}

RR_INLINE void rr_heap_leave(rrmm_heap_t *heap, uint64_t flags)
{
    if ((flags & RRMM_HEAP_SINGLE_THREAD) != 0)
        return;
    const rr_lock_health_t health = rr_lock_release(rr_heap_lock_of(heap));
    if (RR_UNLIKELY(health != RR_LOCK_SOUND))
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), health);
}

/* Views the heap, and checks an offset that may be anything, with the errors of rrmm_heap_free. It
 * repairs nothing until it is sure that the words are headers, and not a caller's data. */
int rr_heap_identify(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, rr_view_t *view,
                     rr_live_t *live);

/* Seen from here, the words of a heap that lies 2^k bytes into this one are each 2^k too small, and
 * may pass for ours with bit k flipped. Tells whether a block's header and the next both look so;
 * then only rr_heap_trace_held can say whose they are. */
bool rr_heap_may_be_nested(const rrmm_heap_t *heap, const rr_block_t *block);

/* Whether a stuck word may be waiting for rr_heap_settle. */
RR_INLINE bool rr_heap_has_bad_cell(const rrmm_heap_t *heap)
{
    return atomic_load_explicit(rr_heap_word(heap, RR_HEAP_BAD_CELL), memory_order_relaxed) !=
           rr_guard_encode(0, RR_HEAP_BAD_CELL);
}

/* If the stuck word that is waiting lies in this block, sees to its retirement: now if the block is
 * free, or else when it is freed. */
RR_COLD void rr_heap_settle(rrmm_heap_t *heap, uint64_t block);

/* Undoes the allocation of a block if the stuck word lies in its payload, and retires the word. */
bool rr_heap_recall(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind);

/* Frees a live block, or retires it if it is doomed. */
void rr_heap_dispose(const rr_view_t *view, const rr_live_t *live);

/* Loads the words of the control block in [from, to), and so repairs them: 0 or EBADMSG. */
int rr_view_check_control(const rr_view_t *view, uint64_t from, uint64_t to);

/* Loads the words of a block or the sentinel, and checks them against each other: 0 or EBADMSG.
 * `header` is left 0 if the block's size is not to be trusted. */
int rr_view_check_block(const rr_view_t *view, uint64_t block, uint64_t *header);

int rr_view_check(const rr_view_t *view);

#endif
