/* Raw objects. Their tags distinguish them from safe ones; their info words have the code ID of
 * crc. */
#include "safe/raw.h"

#include "safe/object.h"

#include <errno.h>

static rr_raw_t bytes_of(uint64_t block, uint64_t size)
{
    return (rr_raw_t){block + RR_SAFE_DESCRIPTOR_SIZE, size};
}

uint64_t rr_raw_cost(uint64_t size)
{
    return rr_safe_round(RR_HEAP_WORD + RR_SAFE_DESCRIPTOR_SIZE + size, RR_HEAP_GRANULE) +
           RR_HEAP_GRANULE;
}

int rr_raw_alloc(rrmm_heap_t *heap, uint64_t size, uint64_t *handle, rr_raw_t *raw)
{
    const rr_request_t request = {.size = size < RR_SAFE_SIZE_LIMIT ? RR_SAFE_DESCRIPTOR_SIZE + size
                                                                    : RR_GUARD_LIMIT,
                                  .kind = RR_BLOCK_SAFE};
    const int error = rr_object_begin(heap, &request, RR_TAG_RAW, handle);

    if (error == 0)
        *raw = bytes_of(rr_handle_offset(*handle), size);
    return error;
}

void rr_raw_publish(rrmm_heap_t *heap, uint64_t handle, uint64_t size)
{
    rr_object_publish(heap, rr_handle_offset(handle),
                      &(struct rr_descriptor){rr_handle_tag(handle) ^ RR_TAG_RAW,
                                              rr_safe_info(RR_SAFE_CRC, size)},
                      false);
}

int rr_raw_open(rrmm_heap_t *heap, uint64_t *handle, rr_raw_t *raw)
{
    struct rr_descriptor found;
    const int error = rr_object_find_usable(heap, handle, RR_TAG_RAW, &found);

    if (error == 0)
        *raw = bytes_of(rr_handle_offset(*handle), rr_safe_info_size(found.info));
    return error;
}

bool rr_raw_at(const rrmm_heap_t *heap, const rr_block_t *block, uint64_t *handle, rr_raw_t *raw)
{
    struct rr_descriptor found;

    if (block->kind != RR_BLOCK_SAFE ||
        !rr_descriptor_read(heap, block->offset, block->size, &found) ||
        !rr_safe_info_has_data(found.info) || !rr_tag_is_raw(found.tag, block->offset))
        return false;
    *handle = rr_tag_handle(found.tag ^ RR_TAG_RAW, block->offset);
    *raw = bytes_of(block->offset, rr_safe_info_size(found.info));
    return !rr_raw_is_state(*raw);
}

int rr_raw_free_held(rrmm_heap_t *heap, uint64_t handle)
{
    if (!rr_handle_correct(&handle))
        return EBADMSG;
    return rr_object_release(heap, rr_handle_offset(handle), rr_handle_tag(handle) ^ RR_TAG_RAW);
}
