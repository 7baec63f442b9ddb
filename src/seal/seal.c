/* Makes seals. The region is encoded outside the heap's lock, before the seal is published to
 * scrubs. */
#include "seal/record.h"

#include <errno.h>
#include <rrmm/seal.h>

size_t rrmm_seal_size(size_t size)
{
    return (size_t)rr_raw_cost(rr_seal_raw_size(size));
}

static bool overlaps(const struct rr_seal *seal, uint64_t offset, uint64_t size)
{
    const uintptr_t start = (uintptr_t)seal->heap + (uintptr_t)offset;

    return seal->region.size != 0 &&
           (seal->region.start - start < size || start - seal->region.start < seal->region.size);
}

/* Within the heap, only the payload of a block in use may be sealed. Checking that would take a
 * walk, so this rejects only regions that are sure to change. */
static int place(struct rr_seal *seal)
{
    const uint64_t end = rr_heap_load(seal->heap, RR_HEAP_END, RR_GUARD_LIMIT);
    const uintptr_t offset = seal->region.start - (uintptr_t)seal->heap;

    if (end >= RR_GUARD_LIMIT)
        return EBADMSG;
    if (!overlaps(seal, 0, end))
        return 0;
    seal->flags = RR_SEAL_INSIDE;
    return offset >= RR_HEAP_FIRST && offset < end && seal->region.size < end - offset ? 0 : EINVAL;
}

int rrmm_seal(rrmm_heap_t *heap, const void *start, size_t size, rrmm_seal_t *seal)
{
    struct rr_seal made = {.heap = heap, .region = {.start = (uintptr_t)start, .size = size}};
    const uint64_t wide_size = size;
    uint64_t handle = 0;

    /* Without a system, 0 is an address like any other, and often that of the code. */
    if (heap == NULL || seal == NULL || (__STDC_HOSTED__ && start == NULL && size != 0) ||
        size > UINTPTR_MAX - (uintptr_t)start || wide_size >= RR_SEAL_SIZE_LIMIT)
        return EINVAL;

    int error = place(&made);
    if (error == 0)
        error = rr_seal_begin(&made, &handle);
    if (error != 0)
        return error;
    if (overlaps(&made, made.raw.offset - RR_HEAP_DESCRIPTOR, made.raw.size + RR_HEAP_DESCRIPTOR)) {
        (void)rr_seal_free(heap, handle);
        return EINVAL;
    }
    for (size_t number = 0; number < rr_seal_region_groups(size); number++) {
        const struct rr_group group = rr_seal_region_group(&made.region, number);

        rr_group_encode(&group);
    }
    rr_raw_publish(heap, handle, made.raw.size);
    seal->bits = handle;
    return 0;
}
