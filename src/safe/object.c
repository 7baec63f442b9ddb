/* Lays objects out, and leads from a handle to its object. */
#include "safe/object.h"

#include <errno.h>

enum {
    ALIGNED_FROM = 1024, /* the size from which starting on a cache line is worth the gap */
    WALK_STEP = 128      /* blocks passed under one hold of the lock */
};

static const struct rr_code *const codes[RR_SAFE_CODE_MASK + 1] = {&rr_code_crc, &rr_code_secded,
                                                                   &rr_code_dec, &rr_code_tmr};

size_t rr_object_alignment(unsigned number, uint64_t size)
{
    if (codes[number] == &rr_code_tmr && size >= RR_SAFE_PAGE)
        return RR_SAFE_PAGE;
    return size >= ALIGNED_FROM ? RR_CACHE_LINE : 1;
}

RR_INLINE uint64_t stride_of(unsigned number, uint64_t size)
{
    const uint64_t grain =
        rr_max(rr_object_alignment(number, size), (size_t)1 << codes[number]->unit_shift);

    return (size + grain - 1) & ~(grain - 1);
}

RR_INLINE uint64_t footprint_of(const struct rr_code *code, uint64_t stride)
{
    return RR_SAFE_DESCRIPTOR_SIZE + stride * (code->planes - 1U) +
           (stride >> code->unit_shift) * code->check_size;
}

uint64_t rr_object_footprint(unsigned number, uint64_t size)
{
    return footprint_of(codes[number], stride_of(number, size));
}

struct rr_object rr_object_at(rrmm_heap_t *heap, uint64_t block, unsigned number, size_t size)
{
    return (struct rr_object){.heap = heap,
                              .block = block,
                              .code = codes[number],
                              .number = number,
                              .size = size,
                              .stride = (size_t)stride_of(number, size)};
}

RR_COLD static int report_lost(rrmm_heap_t *heap, uint64_t offset)
{
    rr_heap_report_lost(heap, offset);
    return EBADMSG;
}

int rr_object_load(struct rr_object *object, rrmm_heap_t *heap, uint64_t block, uint64_t room)
{
    const uint64_t limit = room < RR_SAFE_SIZE_LIMIT ? room << RR_SAFE_CODE_BITS : RR_GUARD_LIMIT;
    const uint64_t shape = rr_heap_load(heap, block + RR_SAFE_SHAPE, limit);
    const unsigned number = shape & RR_SAFE_CODE_MASK;
    const uint64_t size = shape >> RR_SAFE_CODE_BITS;

    if (shape >= limit)
        return EBADMSG;
    if (footprint_of(codes[number], stride_of(number, size)) > room)
        return report_lost(heap, block + RR_SAFE_SHAPE);
    *object = rr_object_at(heap, block, number, (size_t)size);
    return 0;
}

/* Follows the chain of blocks to `target`, which has no header: ESTALE if it is inside a block, or
 * EBADMSG if the chain breaks.  Takes the lock held, and hands it over on the way, but only at a
 * block in use: a free one could not be told from a link that had since taken its header's place.
 */
static int walk_and_unlock(rrmm_heap_t *heap, uint64_t target)
{
    uint64_t at = RR_HEAP_FIRST;
    uint64_t step = WALK_STEP;
    uint64_t passed = 0;
    rr_block_t block;

    while (at <= target && rr_heap_describe(heap, at, &block) == 0) {
        if (++passed > step && block.kind != RR_BLOCK_FREE) {
            passed = 0;
            rr_heap_hand_over(heap);
            if (rr_heap_lock(heap) != 0)
                return EBADMSG;
            if (rr_heap_describe(heap, at, &block) != 0 || block.kind == RR_BLOCK_FREE) {
                at = RR_HEAP_FIRST;
                step *= 2; /* so that a busy heap cannot keep the walk from its end */
                continue;
            }
        }
        at += block.size + RR_HEAP_WORD;
    }
    rr_heap_unlock(heap);
    return at > target ? ESTALE : report_lost(heap, at - RR_HEAP_WORD);
}

/* Where a tag should be there is no guarded word.  Either the object was freed and its memory has
 * a new owner, or it lives and is damaged; the heap's headers tell which. */
RR_COLD static int explain_missing_tag(rrmm_heap_t *heap, uint64_t offset)
{
    rr_block_t block;

    if (rr_heap_lock(heap) != 0)
        return EBADMSG;

    const int described = rr_heap_describe(heap, offset, &block);
    if (described == EBADMSG)
        return walk_and_unlock(heap, offset);

    /* A new object may have been made here since the caller looked. */
    const bool lost = described == 0 && block.kind == RR_BLOCK_SAFE &&
                      rr_heap_peek(heap, offset + RR_SAFE_TAG) >= RR_GUARD_LIMIT;
    rr_heap_unlock(heap);
    return lost ? report_lost(heap, offset + RR_SAFE_TAG) : ESTALE;
}

RR_INLINE bool is_inside(uint64_t block, uint64_t end)
{
    return block >= RR_HEAP_FIRST && block + RR_SAFE_DESCRIPTOR_SIZE < end;
}

RR_COLD static int find_slowly(rrmm_heap_t *heap, uint64_t *handle, uint64_t end)
{
    if (!rr_handle_correct(handle))
        return EBADMSG;

    const uint64_t block = rr_handle_offset(*handle);
    const uint64_t tag = rr_handle_tag(*handle);
    if (!is_inside(block, end) || tag == 0)
        return EINVAL;

    /* The memory may be another's by now: repair nothing until it has shown the tag. */
    const uint64_t found = rr_heap_peek(heap, block + RR_SAFE_TAG);
    if (found == tag)
        return rr_heap_load(heap, block + RR_SAFE_TAG, RR_GUARD_LIMIT) == tag ? 0 : EBADMSG;
    return found < RR_GUARD_LIMIT ? ESTALE : explain_missing_tag(heap, block);
}

int rr_object_find(rrmm_heap_t *heap, uint64_t *handle, uint64_t *room)
{
    if (heap == NULL)
        return EINVAL;

    const uint64_t end = rr_heap_load(heap, RR_HEAP_END, RR_GUARD_LIMIT);
    const uint64_t block = rr_handle_offset(*handle);
    int error = 0;

    if (end >= RR_GUARD_LIMIT)
        return EBADMSG;
    if (!is_inside(block, end) ||
        rr_heap_glance(heap, block + RR_SAFE_TAG) != rr_handle_tag(*handle))
        error = find_slowly(heap, handle, end);
    *room = end - rr_handle_offset(*handle);
    return error;
}

int rr_object_open(struct rr_object *object, rrmm_heap_t *heap, rrmm_safe_t handle)
{
    uint64_t room = 0;
    const int error = rr_object_find(heap, &handle.bits, &room);

    return error != 0 ? error : rr_object_load(object, heap, rr_handle_offset(handle.bits), room);
}
