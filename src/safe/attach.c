/* Attaches to the objects of a heap whose process has ended, and cleans up after interrupted
 * calls. */
#include "heap/walk.h"
#include "safe/raw.h"
#include "safe/wipe.h"

enum {
    FLIPS_IN_FREE_LOCK = 16, /* the other states of a lock have over 40 bits set */
    CHUNK = 1024
};

/* A unit that was half written may look like one with a flip, under the codes that have few check
 * bits; so an invalid unit of an interrupted writer is poisoned. The other codes reject such a unit
 * by themselves, or return its old or its new bytes. */
static void poison_torn_units(const struct rr_object *object)
{
    const size_t units = rr_object_units(object);
    uint8_t buffer[CHUNK];

    for (size_t unit = 0; unit < units;) {
        const size_t count = rr_min(units - unit, sizeof buffer >> object->code->unit_shift);
        const size_t valid = rr_object_decode(object, unit, buffer, count);

        unit += valid;
        if (valid == count)
            continue;
        if (!rr_object_is_poisoned(object, unit)) {
            rr_object_poison(object, unit);
            rr_heap_report(object->heap, rr_object_address(object, 0, unit), RRMM_FAULT_DATA,
                           RRMM_FAULT_UNCORRECTABLE);
        }
        unit++;
    }
}

static void recover_units(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *found)
{
    const struct rr_object object = rr_object_at(heap, block, found);
    const uint64_t lock =
        atomic_load_explicit(&rr_object_lock_at(heap, block)->word, memory_order_relaxed);

    if (rr_popcount(lock) <= FLIPS_IN_FREE_LOCK)
        return;
    if (object.code->misses_wipes)
        poison_torn_units(&object);
    if (rr_object_is_packed(&object)) { /* the fillers may be out of date */
        struct rr_unit first;

        rr_object_copy_out(&object, 0, &first);
        if (object.code->correct(first.plane[0], first.plane[1]))
            rr_object_encode(&object, 0, first.plane[0], 1);
    }
}

/* Returns whether the object is to stay. */
static bool recover_raw(rrmm_heap_t *heap, rr_raw_t raw)
{
    if (!rr_raw_is_state(raw))
        return rr_seal_survives_attach == NULL || rr_seal_survives_attach(heap, raw);
    if (rr_state_attach != NULL)
        rr_state_attach(heap, raw);
    return true;
}

/* Returns whether the block has an owner. */
static bool recover_object(rrmm_heap_t *heap, const rr_block_t *block, struct rr_descriptor *found)
{
    const uint64_t at = block->offset;

    /* What is beyond repair is left for a scrub, by which time the program can have a fault
     * handler. */
    if (!rr_descriptor_read(heap, at, block->size, found))
        return rr_heap_peek(heap, RR_SAFE_ALLOCATING) != 1;
    if (found->info == RR_SAFE_INFO_UNOWNED)
        return false;
    if (found->info == RR_SAFE_INFO_MOVING) {
        found->info = RR_SAFE_INFO_LOST;
        rr_heap_report_lost(heap, at);
    }
    if (rr_safe_info_has_data(found->info)) {
        const rr_raw_t raw = {at + RR_SAFE_DESCRIPTOR_SIZE, rr_safe_info_size(found->info)};

        if (!rr_tag_is_raw(found->tag, at))
            recover_units(heap, at, found);
        else if (!recover_raw(heap, raw))
            return false;
    }
    rr_descriptor_store(heap, at, found);
    rr_lock_init(rr_object_lock_at(heap, at));
    return true;
}

int rrmm_heap_attach(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags)
{
    const int error = rr_heap_attach(heap, buffer, size, flags, &rr_safe_object_finder);
    rr_block_t block;

    if (error != 0)
        return error;
    for (uint64_t at = RR_HEAP_FIRST; rr_heap_describe(*heap, at, &block) == 0;) {
        struct rr_descriptor found;

        at = rr_heap_next_in_use(*heap, &block);
        if (block.kind != RR_BLOCK_SAFE)
            continue;
        /* If either call fails, the memory merely stays in use. */
        if (!recover_object(*heap, &block, &found))
            (void)rr_object_release(*heap, block.offset, found.tag);
        else if (rr_safe_info_has_data(found.info))
            (void)rr_heap_resize_held(*heap, block.offset, RR_BLOCK_SAFE,
                                      rr_descriptor_footprint(block.offset, &found));
    }
    rr_heap_store(*heap, RR_SAFE_ALLOCATING, 0);
    rr_object_forget_damage(*heap);
    return 0;
}
