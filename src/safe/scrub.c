/* Scrubs a heap: its bookkeeping through rr_heap_scrub, and each safe object a piece at a time. */
#include "safe/scrub.h"

#include "ecc/cpu.h"
#include "safe/object.h"
#include "safe/raw.h"

#include <errno.h>

enum {
    /* One step covers STEP_BYTES of objects. Each block counts for BLOCK_BYTES besides. */
    STEP_BYTES = 16384,
    BLOCK_BYTES = 512,
    STEP_REPAIRS = 16 /* the most repairs in a step, as each is slow */
};

/* Roughly how many units, with their check bytes, occupy `bytes`, which is 1 to STEP_BYTES. It
 * multiplies, because on some processors `/` is a call, which a freestanding build cannot make. */
static size_t units_in(const struct rr_object *object, size_t bytes)
{
    enum {
        SCALE_BITS = 16,
        SCALE = 1 << SCALE_BITS
    };
    static const uint16_t shares[RR_SAFE_CODE_MASK + 1] = {SCALE / 72, SCALE / 9, SCALE / 2,
                                                           SCALE / 3};

    return (bytes * shares[object->code_id] + SCALE - 1) >> SCALE_BITS;
}

/* The piece of the object under the cursor that is to be scrubbed. */
struct piece {
    rr_block_t block;
    struct rr_descriptor descriptor;
    uint64_t position;
    uint64_t bytes; /* in: the work to do; out: the work done */
};

static int scrub_units(struct rr_scrub *scrub, struct piece *piece, size_t *repairs)
{
    struct rr_object object = rr_object_at(scrub->heap, piece->block.offset, &piece->descriptor);
    const size_t units = rr_object_units(&object);
    const size_t unit_bytes =
        rr_object_unit_size(&object) + object.code->check_size * (object.code->planes - 1U);
    /* The position is past the units if the object has shrunk. */
    const size_t first = piece->position < units ? (size_t)piece->position : units;
    const size_t end = rr_min(units, first + units_in(&object, (size_t)piece->bytes));
    size_t next = first;

    object.naps = &scrub->naps;
    if (first == 0)
        rr_object_scrub_lock(&object);

    const int error = rr_object_scrub(&object, &next, end, repairs);
    scrub->busy = object.busy;
    if (next < units || object.busy) {
        rr_heap_store(scrub->heap, RR_HEAP_POSITION, next);
        piece->bytes = (next - first) * unit_bytes;
    } else {
        rr_heap_scrub_advance(scrub->heap, &piece->block);
        piece->bytes = piece->block.size - first * unit_bytes;
    }
    return error;
}

/* Nobody takes a raw object's lock, so its word is only reset if it is damaged. */
static int scrub_raw(rrmm_heap_t *heap, struct piece *piece)
{
    const uint64_t block = piece->block.offset;
    const rr_raw_t raw = {block + RR_SAFE_DESCRIPTOR_SIZE,
                          rr_safe_info_size(piece->descriptor.info)};
    rr_lock_t *const lock = rr_object_lock_at(heap, block);
    int (*const hook)(rrmm_heap_t *, rr_raw_t, struct rr_raw_step *) =
        rr_raw_is_state(raw) ? rr_state_scrub : rr_seal_scrub;
    struct rr_raw_step step = {
        .position = piece->position, .bytes = piece->bytes, .done = hook == NULL};

    if (atomic_load_explicit(&lock->word, memory_order_relaxed) != RR_LOCK_FREE) {
        rr_lock_init(lock);
        rr_heap_report_lock(heap, lock, RR_LOCK_REPAIRED);
    }

    const int error = step.done ? 0 : hook(heap, raw, &step);
    piece->bytes = step.bytes;
    if (step.done || step.expired) {
        rr_heap_scrub_advance(heap, &piece->block);
        piece->bytes += piece->block.size;
    } else {
        rr_heap_store(heap, RR_HEAP_POSITION, step.position);
    }
    if (step.expired) /* if this fails, the next pass tries again */
        (void)rr_object_release(heap, block, piece->descriptor.tag);
    return error;
}

/* An object whose descriptor is beyond repair is marked as lost, and so is reported once. */
static int scrub_object(struct rr_scrub *scrub, struct piece *piece, size_t *repairs)
{
    rrmm_heap_t *const heap = scrub->heap;
    const uint64_t block = piece->block.offset;
    const bool known = rr_descriptor_read(heap, block, piece->block.size, &piece->descriptor);

    if (known) {
        rr_descriptor_repair(heap, block, &piece->descriptor);
    } else {
        rr_descriptor_store(heap, block, &piece->descriptor);
        rr_heap_report_lost(heap, block);
    }
    if (!rr_safe_info_has_data(piece->descriptor.info)) {
        rr_heap_scrub_advance(heap, &piece->block);
        piece->bytes = piece->block.size;
        return known ? 0 : EBADMSG;
    }
    piece->position = rr_heap_load(heap, RR_HEAP_POSITION, RR_GUARD_LIMIT);
    if (piece->position >= RR_GUARD_LIMIT)
        piece->position = 0;
    return rr_tag_is_raw(piece->descriptor.tag, block) ? scrub_raw(heap, piece)
                                                       : scrub_units(scrub, piece, repairs);
}

/* Moves the cursor on by one block or one piece of an object. Returns the work that it took. */
static uint64_t scrub_piece(struct rr_scrub *scrub, uint64_t limit, size_t *repairs)
{
    rr_heap_scrub_result_t step;
    int error = rr_heap_scrub(scrub->heap, &rr_safe_object_finder, &step);
    struct piece piece = {.block = step.block};

    if (step.block.offset != 0) {
        piece.bytes = limit < scrub->budget ? limit : scrub->budget;
        if (scrub_object(scrub, &piece, repairs) != 0)
            error = EBADMSG;
    }
    if (error != 0) {
        scrub->error = error;
        rr_heap_count(scrub->heap, RR_SAFE_LOSSES);
    }

    /* A visit that must be made again is not charged for the header. */
    const uint64_t spent = step.covered + piece.bytes > 0 ? step.covered + piece.bytes : 1;
    const uint64_t covered = scrub->busy ? piece.bytes : spent;
    if (scrub->budget != RR_SCRUB_TO_THE_END)
        scrub->budget -= covered < scrub->budget ? covered : scrub->budget;
    else if (step.wrapped)
        scrub->budget = 0;
    return piece.bytes + BLOCK_BYTES;
}

/* Whether a counter has risen since `*seen`. One that is lost starts again from 0. */
static bool has_risen(const rrmm_heap_t *heap, uint64_t counter, uint64_t *seen)
{
    const uint64_t before = *seen;

    *seen = rr_heap_peek(heap, counter);
    if (*seen >= RR_GUARD_LIMIT)
        *seen = 0;
    return *seen > before;
}

/* Other threads may have moved the cursor since the last step. What they found, and the end of the
 * pass if they reached it, belong to this pass too. */
static void catch_up(struct rr_scrub *scrub)
{
    const bool passed = has_risen(scrub->heap, RR_HEAP_PASSES, &scrub->passes);
    const bool lost = has_risen(scrub->heap, RR_SAFE_LOSSES, &scrub->losses);

    if (!scrub->started) {
        scrub->started = true;
        rr_cpu_detect(); /* repairs a flip in the choice of vector path */
        if (scrub->rewind)
            rr_heap_scrub_rewind(scrub->heap);
    } else if (scrub->budget == RR_SCRUB_TO_THE_END) {
        if (lost)
            scrub->error = EBADMSG;
        if (passed)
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
    scrub->busy = false;
    for (uint64_t work = 0; work < STEP_BYTES && repairs > 0 && scrub->budget > 0 && !scrub->busy;)
        work += scrub_piece(scrub, STEP_BYTES - work, &repairs);
    rr_object_forget_damage(scrub->heap);
    /* After the last step too: the caller may be a loop. */
    rr_heap_hand_over(scrub->heap);
    if (scrub->busy && scrub->budget > 0)
        rr_lock_backoff();
    else
        scrub->naps = 0;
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

int rrmm_scrub_size(rrmm_heap_t *heap, size_t *size)
{
    if (heap == NULL || size == NULL)
        return EINVAL;
    if (rr_heap_lock(heap) != 0)
        return EBADMSG;

    uint64_t at = RR_HEAP_FIRST, sealed = 0, handle;
    rr_raw_t raw;
    for (rr_block_t block; rr_heap_describe(heap, at, &block) == 0; at += block.size + RR_HEAP_WORD)
        if (rr_raw_at(heap, &block, &handle, &raw))
            sealed += rr_raw_max_work(raw);

    const bool reached_end = at == rr_heap_peek(heap, RR_HEAP_END);
    rr_heap_unlock(heap);
    if (!reached_end)
        return EBADMSG;
    *size = at + sealed < SIZE_MAX ? (size_t)(at + sealed) : SIZE_MAX;
    return 0;
}
