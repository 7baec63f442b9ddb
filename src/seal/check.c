/*
 * Checks seals, whole or in the steps of a scrub. A scan only reads; a repair needs the heap's
 * lock, so that two repairs never overlap.
 *
 * A scrub scans a group piece by piece, and then repairs one suspect stripe in each step. Its
 * position is
 *
 *     | group | pieces scanned: 5 bits | suspect stripes: 9 bits |
 */
#include "seal/check.h"

#include "ecc/bytes.h"
#include "seal/host.h"

#include <errno.h>
#include <rrmm/seal.h>

enum {
    PIECE_SECTORS = RR_GROUP_PAGE / RR_SECTOR,
    PIECE_BITS = 5,
    REPAIR_BYTES = 16384 /* the work charged for a repair: a whole step */
};

static bool is_within(const void *address, const void *start, uint64_t size)
{
    return (uintptr_t)address - (uintptr_t)start < size;
}

struct repair {
    const struct rr_seal *seal;
    bool is_reported; /* this stripe's uncorrectable damage, by an earlier scrub */
};

static void put(void *context, const uint8_t *address, const uint8_t *bytes, size_t size)
{
    const struct repair *const repair = context;

    if ((repair->seal->flags & RR_SEAL_INSIDE) != 0)
        __builtin_memcpy((void *)(uintptr_t)address, bytes, size);
    else
        rr_seal_put(address, bytes, size);
}

static void report(void *context, const void *address, enum rr_group_result result)
{
    const struct repair *const repair = context;
    const struct rr_seal *const seal = repair->seal;

    if (result == RR_GROUP_STUCK &&
        is_within(address, rr_heap_word(seal->heap, seal->raw.offset), seal->raw.size))
        (void)rr_heap_mark_faulty_held(seal->heap, seal->raw.offset - RR_HEAP_DESCRIPTOR,
                                       RR_BLOCK_SAFE);
    if (result == RR_GROUP_REPAIRED)
        rr_heap_report(seal->heap, address, RRMM_FAULT_DATA, RRMM_FAULT_CORRECTED);
    else if (!repair->is_reported)
        rr_heap_report(seal->heap, address, RRMM_FAULT_DATA,
                       result == RR_GROUP_STUCK ? RRMM_FAULT_STUCK : RRMM_FAULT_UNCORRECTABLE);
}

bool rr_seal_repair(const struct rr_seal *seal, const struct rr_group *group, unsigned stripe,
                    bool is_reported)
{
    const struct rr_repairer repairer = {put, report, &(struct repair){seal, is_reported}};

    return ((seal->flags & RR_SEAL_PROGRAM) != 0
                ? rr_seal_repair_segment(seal, group, stripe, &repairer)
                : rr_group_repair(group, stripe, &repairer)) <= RR_GROUP_REPAIRED;
}

static unsigned take_first(unsigned *stripes)
{
    const unsigned first = rr_popcount((*stripes & (0 - *stripes)) - 1);

    *stripes &= *stripes - 1;
    return first;
}

/* A scrub tries a bad stripe in every pass, but reports it once. */
static int repair_in_scrub(const struct rr_seal *seal, size_t number, unsigned stripe)
{
    const struct rr_group group = rr_seal_region_group(&seal->region, number);
    const unsigned reported = rr_seal_reported(seal, number), bit = 1U << stripe;

    if ((size_t)stripe * RR_SECTOR >= group.size) /* only a damaged position can name it */
        return 0;

    const bool right = rr_seal_repair(seal, &group, stripe, (reported & bit) != 0);
    rr_seal_set_reported(seal, number, right ? reported & ~bit : reported | bit);
    return right || (reported & bit) != 0 ? 0 : EBADMSG;
}

int rr_seal_scrub(rrmm_heap_t *heap, rr_raw_t raw, struct rr_raw_step *step)
{
    unsigned stripes = step->position % (1U << RR_GROUP_STRIPES);
    size_t piece = (step->position >> RR_GROUP_STRIPES) % (1U << PIECE_BITS);
    uint64_t number = step->position >> (RR_GROUP_STRIPES + PIECE_BITS);
    const uint64_t limit = step->bytes < RR_SEAL_REGION_GROUP ? step->bytes : RR_SEAL_REGION_GROUP;
    struct rr_seal seal;
    int error = rr_seal_load(&seal, heap, raw);

    step->bytes = 0;
    step->expired = error == 0 && piece == 0 && rr_seal_is_unloaded(&seal);
    step->done = error != 0 || step->expired || number >= rr_seal_region_groups(seal.region.size);
    if (step->done)
        return error;

    const struct rr_group group = rr_seal_region_group(&seal.region, (size_t)number);
    const size_t sectors = rr_group_sectors(&group);
    const size_t first = piece * PIECE_SECTORS;

    if (first < sectors) {
        piece += rr_max((size_t)limit / RR_GROUP_PAGE, 1);

        const size_t end = rr_min(piece * PIECE_SECTORS, sectors);
        stripes |= (seal.flags & RR_SEAL_PROGRAM) != 0
                       ? rr_seal_scan_segment(&seal, &group, first, end)
                       : rr_group_scan(&group, first, end);
        if (end == sectors) /* recheck these, to clear the bit of one that is now valid */
            stripes |= rr_seal_reported(&seal, (size_t)number);
        step->bytes = (end - first) * RR_SECTOR;
        piece = (end + PIECE_SECTORS - 1) / PIECE_SECTORS;
    } else if (stripes != 0) {
        step->done = step->expired = rr_seal_is_unloaded(&seal);
        error = step->expired ? 0 : repair_in_scrub(&seal, (size_t)number, take_first(&stripes));
        step->bytes = REPAIR_BYTES;
    }
    if (piece * PIECE_SECTORS >= sectors && stripes == 0) {
        piece = 0;
        step->done |= ++number == rr_seal_region_groups(seal.region.size);
    }
    step->position = (number << PIECE_BITS | piece) << RR_GROUP_STRIPES | stripes;
    return error;
}

int rr_seal_free(rrmm_heap_t *heap, uint64_t handle)
{
    int error = rr_heap_lock(heap);

    if (error == 0) {
        error = rr_raw_free_held(heap, handle);
        rr_heap_unlock(heap);
    }
    return error;
}

/* An address outside the buffer meant something only to the process that had the heap. */
bool rr_seal_survives_attach(rrmm_heap_t *heap, rr_raw_t raw)
{
    struct rr_seal seal;

    return rr_seal_load(&seal, heap, raw) != 0 || (seal.flags & RR_SEAL_INSIDE) != 0;
}

int rr_seal_open(struct rr_seal *seal, rrmm_heap_t *heap, uint64_t *handle)
{
    rr_raw_t raw;
    int error = rr_raw_open(heap, handle, &raw);

    if (error == 0)
        error = rr_raw_is_state(raw) ? EINVAL : rr_heap_lock(heap);
    if (error != 0)
        return error;
    error = rr_seal_load(seal, heap, raw);
    rr_heap_unlock(heap);
    return error == 0 && (seal->flags & RR_SEAL_PROGRAM) != 0 ? EINVAL : error;
}

static int check_whole(const struct rr_seal *seal)
{
    int error = 0;

    for (size_t number = 0; number < rr_seal_region_groups(seal->region.size); number++) {
        const struct rr_group group = rr_seal_region_group(&seal->region, number);

        for (unsigned stripes = rr_group_scan(&group, 0, rr_group_sectors(&group)); stripes != 0;) {
            if (rr_heap_lock(seal->heap) != 0)
                return EBADMSG;
            if (!rr_seal_repair(seal, &group, take_first(&stripes), false))
                error = EBADMSG;
            rr_heap_hand_over(seal->heap);
        }
    }
    return error;
}

int rrmm_seal_check(rrmm_heap_t *heap, rrmm_seal_t seal)
{
    struct rr_seal found;
    const int error = rr_seal_open(&found, heap, &seal.bits);

    return error != 0 ? error : check_whole(&found);
}

int rrmm_unseal(rrmm_heap_t *heap, rrmm_seal_t seal)
{
    struct rr_seal found;
    int error = rr_seal_open(&found, heap, &seal.bits);

    if (error == 0)
        error = check_whole(&found);
    if (error != 0 && error != EBADMSG)
        return error;

    const int freed = rr_seal_free(heap, seal.bits);
    return error != 0 ? error : freed;
}
