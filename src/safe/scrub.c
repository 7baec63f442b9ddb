/* Scrubs a heap: the heap's own words by its steps, and each safe object a piece at a time. */
#include "safe/scrub.h"

#include "safe/object.h"

#include <errno.h>

enum {
    /* The work of one step: this many bytes of objects, where each block counts for some too. */
    STEP_BYTES = 16384,
    BLOCK_BYTES = 512,
    STEP_REPAIRS = 16 /* and no more than this many, as each is slow */
};

/* Checks the words that rr_object_load does not. */
static int scrub_descriptor(struct rr_object *object)
{
    rrmm_heap_t *const heap = object->heap;
    const uint64_t stamp = rr_heap_peek(heap, object->block + RR_SAFE_STAMP);

    /* Taking the lock repairs it. A sound one is not waited for, as the heap's lock is held. */
    if (rr_lock_is_damaged(rr_object_lock_at(heap, object->block + RR_SAFE_LOCK)) ||
        rr_heap_glance(heap, object->block + RR_SAFE_STAMP) >= RR_GUARD_LIMIT) {
        rr_object_lock(object);
        rr_object_stamp(object);
        rr_object_unlock(object, false);
    }
    return rr_heap_load(heap, object->block + RR_SAFE_TAG, RR_GUARD_LIMIT) < RR_GUARD_LIMIT &&
                   stamp < RR_GUARD_LIMIT
               ? 0
               : EBADMSG;
}

/* By long division: on some processors `/` is a call, which a freestanding build cannot make. */
static size_t divide_up(size_t dividend, size_t divisor)
{
    size_t quotient = 0;

    for (unsigned shift = rr_log2(dividend | 1) + 1; shift-- != 0;) {
        if (dividend >> shift >= divisor) {
            dividend -= divisor << shift;
            quotient |= (size_t)1 << shift;
        }
    }
    return quotient + (dividend != 0);
}

/* Scrubs about `*bytes` of the object under the cursor, and sets that to how many it did. */
static int scrub_object(rrmm_heap_t *heap, const rr_block_t *block, uint64_t *bytes,
                        size_t *repairs)
{
    const uint64_t position = rr_heap_load(heap, RR_HEAP_POSITION, RR_GUARD_LIMIT);
    struct rr_object object;

    if (rr_object_load(&object, heap, block->offset, block->size) != 0) {
        rr_heap_scrub_advance(heap, block);
        *bytes = block->size;
        return EBADMSG;
    }
    atomic_thread_fence(memory_order_acquire); /* see show() in lifetime.c */
    object.heap_held = true;

    const size_t units = rr_object_units(&object);
    const size_t unit_bytes =
        rr_object_unit_size(&object) + object.code->check_size * (object.code->planes - 1U);
    /* The position is past the units if it was lost, or if the object has shrunk. */
    const size_t first = position >= RR_GUARD_LIMIT ? 0
                         : position < units         ? (size_t)position
                                                    : units;
    size_t next = first;
    const size_t end = rr_min(units, first + divide_up((size_t)*bytes, unit_bytes));
    const int described = first == 0 ? scrub_descriptor(&object) : 0;
    const int scrubbed = rr_object_scrub(&object, &next, end, repairs);

    if (next < units) {
        rr_heap_store(heap, RR_HEAP_POSITION, next);
        *bytes = (next - first) * unit_bytes;
    } else {
        rr_heap_scrub_advance(heap, block);
        *bytes = block->size - first * unit_bytes;
    }
    return described != 0 ? described : scrubbed;
}

/* Moves the cursor on by one block or one piece of an object.  Returns the work that it took. */
static uint64_t scrub_piece(struct rr_scrub *scrub, uint64_t most, size_t *repairs)
{
    rr_scrub_step_t step;
    uint64_t bytes = 0;
    int error = rr_heap_scrub_step(scrub->heap, &step);

    if (step.block.offset != 0) {
        bytes = most < scrub->budget ? most : scrub->budget;
        if (scrub_object(scrub->heap, &step.block, &bytes, repairs) != 0)
            error = EBADMSG;
    }
    if (error != 0) {
        scrub->error = error;
        rr_heap_count(scrub->heap, RR_SAFE_LOSSES);
    }

    const uint64_t covered = step.covered + bytes > 0 ? step.covered + bytes : 1;
    if (scrub->budget != RR_SCRUB_TO_THE_END)
        scrub->budget -= covered < scrub->budget ? covered : scrub->budget;
    else if (step.wrapped)
        scrub->budget = 0;
    return bytes + BLOCK_BYTES;
}

/* A count that is lost starts again from 0. */
static uint64_t load_count(struct rr_scrub *scrub, uint64_t offset)
{
    const uint64_t count = rr_heap_load(scrub->heap, offset, RR_GUARD_LIMIT);

    if (count < RR_GUARD_LIMIT)
        return count;
    rr_heap_store(scrub->heap, offset, 0);
    scrub->error = EBADMSG;
    return 0;
}

/* Other threads may have moved the cursor since the last step.  What they found, and the end of the
 * pass if they reached it, belong to this pass too. */
static void catch_up(struct rr_scrub *scrub)
{
    const uint64_t passes = load_count(scrub, RR_SAFE_PASSES);
    const uint64_t losses = load_count(scrub, RR_SAFE_LOSSES);

    if (!scrub->started) {
        scrub->started = true;
        scrub->passes = passes;
        scrub->losses = losses;
        if (scrub->rewind)
            rr_heap_scrub_rewind(scrub->heap);
    } else if (scrub->budget == RR_SCRUB_TO_THE_END) {
        if (losses != scrub->losses)
            scrub->error = EBADMSG;
        if (passes != scrub->passes)
            scrub->budget = 0;
    }
}

bool rr_scrub_step(struct rr_scrub *scrub)
{
    if (rr_heap_lock(scrub->heap) != 0) {
        scrub->error = EBADMSG;
        return false;
    }
    catch_up(scrub);

    size_t repairs = STEP_REPAIRS;
    for (uint64_t work = 0; work < STEP_BYTES && repairs > 0 && scrub->budget > 0;)
        work += scrub_piece(scrub, STEP_BYTES - work, &repairs);
    /* After the last step too: the caller may be a loop. */
    rr_heap_hand_over(scrub->heap);
    return scrub->budget > 0;
}

int rrmm_scrub(rrmm_heap_t *heap, size_t budget)
{
    if (heap == NULL)
        return EINVAL;

    const uint64_t size = rr_heap_load(heap, RR_HEAP_END, RR_GUARD_LIMIT);
    if (size >= RR_GUARD_LIMIT)
        return EBADMSG;

    const bool whole = budget >= size;
    struct rr_scrub scrub = {
        .heap = heap, .budget = whole ? RR_SCRUB_TO_THE_END : budget, .rewind = whole};
    while (rr_scrub_step(&scrub))
        continue;
    return scrub.error;
}
