/* Declarations that are private to src/heap. */
#ifndef RR_HEAP_INTERNAL_H
#define RR_HEAP_INTERNAL_H

#include "heap/blocks.h"

enum {
    RR_HEAP_HANDLER_WORDS = 4,
    RR_HEAP_PUBLIC_FLAGS = RRMM_HEAP_LOCKED | RRMM_HEAP_SINGLE_THREAD | RRMM_HEAP_PRIORITY_INHERIT,
    RR_HEAP_OTHER_LOCKING = RRMM_HEAP_SINGLE_THREAD | RRMM_HEAP_PRIORITY_INHERIT
};

/* The slow paths of rr_heap_enter and rr_heap_leave. */
RR_COLD void rr_heap_wait(rrmm_heap_t *heap);
RR_COLD void rr_heap_enter_inheriting(rrmm_heap_t *heap);
RR_COLD void rr_heap_leave_inheriting(rrmm_heap_t *heap);

/* Takes the lock, and returns the flags; or RR_HEAP_FLAGS_LIMIT or more, without the lock. Loading
 * them first keeps a caller from waiting on the lock of a control block that has been wiped. */
RR_INLINE uint64_t rr_heap_enter(rrmm_heap_t *heap)
{
    const uint64_t flags = rr_heap_load(heap, RR_HEAP_FLAGS, RR_HEAP_FLAGS_LIMIT);
    if (flags >= RR_HEAP_FLAGS_LIMIT)
        return flags;
    if (RR_LIKELY((flags & RR_HEAP_OTHER_LOCKING) == 0)) {
        if (RR_UNLIKELY(!rr_lock_try(rr_heap_lock_of(heap))))
            rr_heap_wait(heap);
    } else if ((flags & RRMM_HEAP_SINGLE_THREAD) == 0) {
        rr_heap_enter_inheriting(heap);
    }
    return flags;
}

RR_INLINE void rr_heap_leave(rrmm_heap_t *heap, uint64_t flags)
{
    if (!RR_LIKELY((flags & RR_HEAP_OTHER_LOCKING) == 0)) {
        if ((flags & RRMM_HEAP_SINGLE_THREAD) == 0)
            rr_heap_leave_inheriting(heap);
        return;
    }
    const rr_lock_health_t health = rr_lock_release(rr_heap_lock_of(heap));
    if (RR_UNLIKELY(health != RR_LOCK_INTACT))
        rr_heap_report_lock(heap, rr_heap_lock_of(heap), health);
}

/* A word, not decoded. */
RR_INLINE uint64_t rr_heap_raw(const rrmm_heap_t *heap, uint64_t offset)
{
    return atomic_load_explicit(rr_heap_word(heap, offset), memory_order_relaxed);
}

/* Stores only if the word is still `seen`, so that another thread's store is never undone. */
bool rr_heap_compare_and_swap(rrmm_heap_t *heap, uint64_t offset, uint64_t seen, uint64_t payload);

/* Makes a word hold the payload, and reports it as repaired if it did not. 0, or EBADMSG if the
 * word does not read back correctly. Needs the lock. */
int rr_heap_restore(rrmm_heap_t *heap, uint64_t offset, uint64_t payload);

/* What RR_HEAP_BACKUP should hold: the flags, and above them the parity of the handler's words. */
uint64_t rr_heap_make_backup(const rrmm_heap_t *heap);

/* The end, derived from the size and the sentinel; or RR_GUARD_LIMIT or more. */
uint64_t rr_heap_end_by_size(const rrmm_heap_t *heap);

RR_INLINE bool rr_is_sentinel(uint64_t header)
{
    return (header & ~(uint64_t)RR_BLOCK_AFTER_FREE) == RR_BLOCK_RETIRED;
}

/* The halves of the fault handler and of its data, low ones first; false if they are lost. */
bool rr_heap_read_handler(const rrmm_heap_t *heap, uint32_t halves[RR_HEAP_HANDLER_WORDS]);

/* Needs the lock. */
void rr_heap_set_handler(rrmm_heap_t *heap, rrmm_fault_fn *handler, void *data);

/* Erases every header and object up to `end`, the sentinel too. */
void rr_heap_erase(rrmm_heap_t *heap, uint64_t end);

/* Checks the arguments that say where a heap is to be, and moves the buffer's start up to a
 * multiple of 16: 0 or EINVAL. */
int rr_heap_align_buffer(rrmm_heap_t *const *heap, void **buffer, size_t *size, unsigned flags);

/* Makes a view of the heap and validates an untrusted block offset, with the errors of
 * rrmm_heap_free. It repairs nothing until it is sure that the words are headers, and not a
 * caller's data. */
int rr_heap_identify(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, rr_view_t *view,
                     rr_live_t *live);

/* The words of a heap that is nested 2^k bytes into this one are each 2^k too small for their
 * offsets in this one, so they may look like ours with bit k flipped. Returns whether a block's
 * header and the next both look like that; only rr_heap_trace_held can then tell which heap they
 * belong to. */
bool rr_heap_may_be_nested(const rrmm_heap_t *heap, const rr_block_t *block);

/* True if a stuck word is waiting for rr_heap_retire_stuck, or a recount is running and needs
 * rr_heap_account. RR_HEAP_STUCK_WORD signals both, so that the fast paths test one word. */
RR_INLINE bool rr_heap_needs_slow_path(const rrmm_heap_t *heap)
{
    return rr_heap_raw(heap, RR_HEAP_STUCK_WORD) != rr_guard_encode(0, RR_HEAP_STUCK_WORD);
}

/* What RR_HEAP_STUCK_WORD holds when no word is waiting: 1 during a recount, or else 0. */
uint64_t rr_heap_no_stuck_word(const rrmm_heap_t *heap);

/* Tells a recount, if one is running, that the bytes in use at `block` have changed. 0 stands for
 * no block. */
void rr_heap_account(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind, uint64_t before,
                     uint64_t after);

/* Adds a block to the count of retired bytes. The cursor must not be on it. */
void rr_heap_count_retired(rr_view_t view, uint64_t block, uint64_t size);

/* Makes the next scrub recompute the totals. */
void rr_heap_want_recount(rrmm_heap_t *heap);

/* If the stuck word that is waiting lies in this block, retires its memory: now if the block is
 * free, or else when it is freed. */
RR_COLD void rr_heap_retire_stuck(rrmm_heap_t *heap, uint64_t block);

/* Undoes the allocation of a block if the stuck word lies in its payload, and retires the word. */
bool rr_heap_undo_if_stuck(rrmm_heap_t *heap, uint64_t block, rr_block_kind_t kind);

/* Frees a live block, or retires it if it is marked faulty. */
void rr_heap_dispose(const rr_view_t *view, const rr_live_t *live);

/* Repairs the unused lock word of a single-threaded heap. In other heaps, taking the lock has
 * repaired it. */
void rr_heap_check_lock(rrmm_heap_t *heap);

/* Repairs flips, and checks every invariant: 0 or EBADMSG. */
int rr_view_check(const rr_view_t *view);

#endif
