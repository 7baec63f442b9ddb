/* Helpers for the fast paths of reads and writes. On any error or damage, those change nothing and
 * fall back to access.c. */
#ifndef RR_SAFE_FAST_H
#define RR_SAFE_FAST_H

#include "safe/object.h"

/* rr_heap_decode at `base + field`, with the subtractions kept ahead of the product: folded into
 * it, the constant would need a register of its own. */
RR_INLINE uint64_t rr_fast_decode(const rrmm_heap_t *heap, uint64_t base, uint64_t field)
{
    const uint64_t word =
        atomic_load_explicit(rr_heap_word(heap, base + field), memory_order_relaxed);

    return rr_loaded_once(rr_loaded_once(word - base) - rr_guard_encode(0, field)) *
           RR_GUARD_INVERSE;
}

/* An object whose tag is valid. */
struct rr_found {
    uint64_t block, info;
    uint64_t room; /* in the heap, past the descriptor */
};

RR_INLINE bool rr_fast_find(struct rr_found *found, const rrmm_heap_t *heap, rrmm_safe_t handle,
                            const void *buffer)
{
    if (heap == NULL || buffer == NULL)
        return false;

    const uint64_t end = rr_fast_decode(heap, 0, RR_HEAP_END) - RR_SAFE_DESCRIPTOR_SIZE;
    found->block = rr_handle_offset(handle.bits);
    if (end >= RR_SAFE_SIZE_LIMIT || __builtin_sub_overflow(end, found->block, &found->room) ||
        rr_fast_decode(heap, found->block, RR_SAFE_TAG) != rr_handle_tag(handle.bits))
        return false;
    found->info = rr_fast_decode(heap, found->block, RR_SAFE_INFO);
    return true;
}

/* Tries the lock that protects an object. `marks` is for the codes that may miscorrect a torn unit:
 * see rr_object_mark. */
RR_INLINE bool rr_fast_try_lock(enum rr_locking *locking, rrmm_heap_t *heap, uint64_t block,
                                bool marks)
{
    const uint64_t flags = rr_fast_decode(heap, 0, RR_HEAP_FLAGS);

    *locking = RR_LOCKING_OWN;
    if (RR_LOCK_SURVIVES_FLIPS &&
        RR_LIKELY((flags & ~(uint64_t)(RRMM_HEAP_LOCKED | RR_HEAP_MAPPED)) == 0))
        return rr_lock_try(rr_object_lock_at(heap, block));
    *locking = rr_object_locking(flags);
    if (flags >= RR_HEAP_FLAGS_LIMIT ||
        (*locking == RR_LOCKING_HEAP && !rr_lock_try_pi(rr_heap_lock_of(heap))))
        return false;
    if (marks)
        rr_object_mark(rr_object_lock_at(heap, block), RR_LOCK_HELD);
    return true;
}

RR_INLINE void rr_fast_unlock(enum rr_locking locking, rrmm_heap_t *heap, uint64_t block,
                              bool marks)
{
    rr_lock_t *const lock = rr_object_lock_at(heap, block);

    if (RR_LIKELY(locking == RR_LOCKING_OWN)) {
        const rr_lock_health_t health = rr_lock_release(lock);

        if (RR_UNLIKELY(health != RR_LOCK_INTACT))
            rr_heap_report_lock(heap, lock, health);
        return;
    }
    if (marks)
        rr_object_mark(lock, RR_LOCK_FREE);
    if (locking == RR_LOCKING_HEAP)
        rr_heap_unlock(heap);
}

/* The public calls for eight bytes under any code but crc, given what rr_fast_find found. */
int rr_fast_read_word(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, void *to, uint64_t info,
                      uint64_t room);
int rr_fast_write_word(rrmm_heap_t *heap, rrmm_safe_t handle, size_t offset, const void *from,
                       uint64_t info, uint64_t room);

#endif
