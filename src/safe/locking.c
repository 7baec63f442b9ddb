/* An object's lock and its sequence counter. */
#include "safe/object.h"

/* Lost flags count as 0: it does no harm to lock. */
static enum rr_locking locking_of(const struct rr_object *object)
{
    uint64_t flags = rr_heap_decode(object->heap, RR_HEAP_FLAGS);

    if (RR_UNLIKELY(flags >= RR_HEAP_FLAGS_LIMIT))
        flags = rr_heap_peek(object->heap, RR_HEAP_FLAGS);

    const enum rr_locking locking = rr_object_locking(flags < RR_HEAP_FLAGS_LIMIT ? flags : 0);
    return locking == RR_LOCKING_HEAP && object->naps != NULL ? RR_LOCKING_NONE : locking;
}

bool rr_object_lock(struct rr_object *object)
{
    rr_lock_t *const lock = rr_object_lock_at(object->heap, object->block);
    rr_lock_health_t health = RR_LOCK_INTACT;

    object->locking = locking_of(object);
    if (object->locking == RR_LOCKING_HEAP && rr_heap_lock(object->heap) != 0)
        object->locking = RR_LOCKING_NONE; /* the heap is corrupt, and nobody can lock it */

    if (object->locking != RR_LOCKING_OWN) {
        if (atomic_load_explicit(&lock->word, memory_order_relaxed) != RR_LOCK_FREE)
            health = RR_LOCK_REPAIRED;
        rr_object_mark(lock, RR_LOCK_HELD);
    } else if (object->naps == NULL) {
        health = rr_lock_acquire(lock);
    } else if (!rr_lock_poll(lock, object->naps, &health)) {
        object->busy = true;
        return false;
    }
    /* Even an uncorrectable lock word did no harm unless the lock was held, and then the holder
     * reports it. */
    if (RR_UNLIKELY(health != RR_LOCK_INTACT))
        rr_heap_report_lock(object->heap, lock, RR_LOCK_REPAIRED);
    return true;
}

RR_COLD static void mark_faulty(struct rr_object *object)
{
    const bool heap_held = object->naps != NULL;

    object->stuck = false;
    if (!heap_held && rr_heap_lock(object->heap) != 0)
        return;
    /* If this fails the header is lost; the bit will be met again once it is rebuilt. */
    (void)rr_heap_mark_faulty_held(object->heap, object->block, RR_BLOCK_SAFE);
    if (!heap_held)
        rr_heap_unlock(object->heap);
}

void rr_object_unlock(struct rr_object *object, bool more)
{
    rr_lock_t *const lock = rr_object_lock_at(object->heap, object->block);

    if (object->locking == RR_LOCKING_OWN)
        rr_heap_report_lock(object->heap, lock,
                            more ? rr_lock_hand_over(lock) : rr_lock_release(lock));
    else
        rr_object_mark(lock, RR_LOCK_FREE);
    if (object->locking == RR_LOCKING_HEAP)
        (more ? rr_heap_hand_over : rr_heap_unlock)(object->heap);
    if (object->stuck)
        mark_faulty(object);
}

/* Resetting the counter does no harm, since readers only compare two loads of it. */
uint64_t rr_object_sequence(struct rr_object *object)
{
    const uint64_t at = object->block + RR_SAFE_SEQUENCE;
    const uint64_t sequence = rr_heap_peek(object->heap, at);

    if (rr_safe_is_sequence(sequence) && sequence % 2 == 0 &&
        rr_heap_load(object->heap, at, RR_GUARD_LIMIT) == sequence)
        return sequence;
    rr_heap_store(object->heap, at, RR_SAFE_FIRST_SEQUENCE);
    rr_heap_report(object->heap, rr_heap_word(object->heap, at), RRMM_FAULT_BOOKKEEPING,
                   RRMM_FAULT_CORRECTED);
    return RR_SAFE_FIRST_SEQUENCE;
}

/* Taking the lock repairs it. */
void rr_object_scrub_lock(struct rr_object *object)
{
    const rr_lock_t *const lock = rr_object_lock_at(object->heap, object->block);
    /* Relaxed: a hint, which taking the lock confirms. */
    const bool damaged = atomic_load_explicit(&lock->word, memory_order_relaxed) != RR_LOCK_FREE &&
                         (locking_of(object) != RR_LOCKING_OWN || rr_lock_is_damaged(lock));
    const bool has_sequence = object->code->misses_tears;

    if ((damaged ||
         (has_sequence &&
          rr_heap_decode(object->heap, object->block + RR_SAFE_SEQUENCE) >= RR_GUARD_LIMIT)) &&
        rr_object_lock(object)) {
        if (has_sequence)
            rr_object_sequence(object);
        rr_object_unlock(object, false);
    }
}
