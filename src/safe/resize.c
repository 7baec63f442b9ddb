/* Resizes objects, in place where it can. Units move outside the heap's lock, while a special info
 * word makes scrubs skip the object. */
#include "safe/object.h"

#include <errno.h>

enum {
    CHUNK = 1024
};

/* memmove, which a freestanding build may lack. */
static void move_bytes(uint8_t *to, const uint8_t *from, size_t size)
{
    uint8_t chunk[CHUNK];

    for (size_t done = 0; done < size && to != from; done += CHUNK) {
        const size_t length = rr_min(CHUNK, size - done);
        const size_t at = to < from ? done : size - done - length;

        __builtin_memcpy(chunk, from + at, length);
        __asm__("" : "+m"(chunk)); /* or clang makes a memmove of the two copies */
        __builtin_memcpy(to + at, chunk, length);
    }
}

/* Moves the units of `old` that fit to `resized`, zeroes the rest, and publishes it. Units move
 * with their check bytes, so any damage stays detectable. */
static void move_units(struct rr_object *resized, const struct rr_object *old)
{
    const struct rr_descriptor descriptor = rr_object_descriptor(resized);
    const size_t kept = rr_min(rr_object_units(resized), rr_object_units(old));
    const size_t planes = resized->code->planes;
    const bool moves = resized->block != old->block || resized->stride != old->stride;

    /* Within one block, planes that move up must be moved in reverse order. */
    for (size_t i = 0; i < planes; i++) {
        const size_t plane = resized->stride > old->stride ? planes - 1 - i : i;

        move_bytes(rr_object_address(resized, plane, 0), rr_object_address(old, plane, 0),
                   kept * rr_object_width(resized, plane));
    }
    if (moves)
        rr_object_write_fillers(resized);
    rr_object_clear(resized, kept);
    rr_object_publish(resized->heap, resized->block, &descriptor,
                      resized->block == old->block && resized->size < old->size);
    /* A scrub may have missed them while they moved. What is lost is reported, and stays lost. */
    if (moves)
        (void)rr_object_scrub(resized, &(size_t){0}, kept, &(size_t){SIZE_MAX});
}

/* Whether the object should leave its block though the new size might fit there. */
static bool should_move(const struct rr_object *old, size_t size)
{
    const uint8_t *const start = rr_object_bytes(old->heap, old->block + RR_SAFE_DESCRIPTOR_SIZE);
    rr_block_t block;

    if (rr_heap_describe(old->heap, old->block, &block) == 0 && block.faulty)
        return true;
    return size > old->size && rr_safe_alignment(old->code_id, size) == RR_SAFE_PAGE &&
           (uintptr_t)start % RR_SAFE_PAGE != 0;
}

/* 0, EBADMSG, or ENOMEM if the object has to move. */
static int resize_in_place(const struct rr_object *old, size_t size)
{
    rrmm_heap_t *const heap = old->heap;
    const uint64_t wide = size;

    if (wide >= RR_SAFE_SIZE_LIMIT)
        return ENOMEM;

    const uint64_t payload = rr_safe_footprint(old->code_id, size);
    int error = rr_heap_lock(heap);
    if (error != 0)
        return error;
    if (should_move(old, size))
        error = ENOMEM;
    else if (size > old->size)
        error = rr_heap_resize_held(heap, old->block, RR_BLOCK_SAFE, payload);
    if (error != 0) {
        rr_heap_unlock(heap);
        return error == ENOMEM ? ENOMEM : EBADMSG;
    }

    const struct rr_descriptor before = rr_object_descriptor(old);
    struct rr_object resized = rr_object_at(
        heap, old->block, &(struct rr_descriptor){old->tag, rr_safe_info(old->code_id, size)});
    if (resized.stride != old->stride || rr_object_is_packed(old)) /* a scrub may write fillers */
        rr_descriptor_unpublish(heap, old->block, &before, RR_SAFE_INFO_MOVING);
    rr_heap_unlock(heap);
    move_units(&resized, old);
    return 0;
}

/* `*object` is a handle to a complete object at every moment, for a program that keeps it across a
 * reset. */
static int resize_by_moving(const struct rr_object *old, rrmm_safe_t *object, size_t size)
{
    const rrmm_safe_t before = *object;
    struct rr_object resized;
    rrmm_safe_t handle;
    int error = rr_object_make(&resized, &handle, old->heap, old->code_id, size);

    if (error != 0)
        return error;
    move_units(&resized, old);
    *object = handle;
    atomic_signal_fence(memory_order_seq_cst);
    error = rrmm_safe_free(old->heap, before);
    if (error != 0) {
        *object = before;
        atomic_signal_fence(memory_order_seq_cst);
        (void)rrmm_safe_free(old->heap, handle);
    }
    return error;
}

/* The padding of the last unit may hold bytes from before a shrink. */
static int clear_padding(const struct rr_object *object)
{
    static const uint8_t zeros[RR_UNIT_MAX];
    struct rr_object padded = *object;

    padded.size = rr_align_up(object->size, rr_object_unit_size(object));
    return rr_object_write(&padded, object->size, zeros, padded.size - object->size);
}

int rrmm_safe_resize(rrmm_heap_t *heap, rrmm_safe_t *object, size_t size)
{
    struct rr_object old;

    if (object == NULL)
        return EINVAL;

    int error = rr_object_open(&old, heap, *object);
    if (error == 0 && size > old.size)
        error = clear_padding(&old);
    if (error != 0)
        return error;
    error = resize_in_place(&old, size);
    if (error == ENOMEM)
        error = resize_by_moving(&old, object, size);
    if (error == 0)
        (void)rr_handle_correct(&object->bits);
    return error;
}
