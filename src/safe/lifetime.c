/*
 * Makes, resizes and frees objects.  The long part of the work is done outside the heap's lock,
 * while the object's shape says that it is empty and so keeps scrubbers away.
 */
#include "safe/object.h"

#include <errno.h>

enum {
    CHUNK = 1024,
    DEFAULT_ECC = RR_ECC_SECDED ? RRMM_ECC_SECDED
                  : RR_ECC_DEC  ? RRMM_ECC_DEC
                  : RR_ECC_TMR  ? RRMM_ECC_TMR
                                : RRMM_ECC_CRC
};

static const uint8_t zeros[CHUNK];

/* Stores the shape with this size.  The fence pairs with the one in scrub.c: a scrubber that sees
 * the size sees the units too. */
static void show(const struct rr_object *object, size_t size)
{
    atomic_thread_fence(memory_order_release);
    rr_heap_store(object->heap, object->block + RR_SAFE_SHAPE,
                  (uint64_t)size << RR_SAFE_CODE_BITS | object->number);
}

/* Heaps start at unlike serials, even at one address, so that one is unlikely to honour another's
 * handles.  So does a serial that was lost. */
static uint64_t first_serial(const rrmm_heap_t *heap)
{
    /* No heap depends on its value, so it needs neither protection nor order. */
    static atomic_uint starts;
    const uint64_t start = atomic_fetch_add_explicit(&starts, 1, memory_order_relaxed);
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);

    return ((uintptr_t)heap * golden_ratio + start) * golden_ratio >> RR_HANDLE_TAG_SHIFT;
}

static uint64_t next_handle(rrmm_heap_t *heap, uint64_t block)
{
    uint64_t serial = rr_heap_load(heap, RR_SAFE_SERIAL, RR_GUARD_LIMIT);
    uint64_t handle = 0;

    if (serial == 0 || serial >= RR_GUARD_LIMIT)
        serial = first_serial(heap);
    do {
        serial = (serial + 1) % RR_GUARD_LIMIT;
        handle = rr_handle_make(block, serial);
    } while (serial == 0 || rr_handle_tag(handle) == 0);
    rr_heap_store(heap, RR_SAFE_SERIAL, serial);
    return handle;
}

/* Past the limit, more than any heap has: the heap then refuses it, and counts that. */
static uint64_t payload_for(unsigned number, uint64_t size)
{
    return size < RR_SAFE_SIZE_LIMIT ? rr_object_footprint(number, size) : RR_GUARD_LIMIT;
}

/* Makes an object that looks empty, and whose units are yet to be written. */
static int begin(struct rr_object *object, rrmm_safe_t *handle, rrmm_heap_t *heap, unsigned number,
                 size_t size)
{
    const rr_request_t request = {.size = payload_for(number, size),
                                  .alignment = rr_object_alignment(number, size),
                                  .skew = RR_SAFE_DESCRIPTOR_SIZE,
                                  .kind = RR_BLOCK_SAFE};
    uint64_t block = 0;
    int error = rr_heap_lock(heap);

    if (error != 0)
        return error;
    error = rr_heap_alloc_held(heap, &request, &block);
    if (error == 0) {
        *object = rr_object_at(heap, block, number, size);
        handle->bits = next_handle(heap, block);
        rr_lock_init(rr_object_lock_at(heap, block + RR_SAFE_LOCK));
        rr_heap_store(heap, block + RR_SAFE_STAMP, 0);
        rr_heap_store(heap, block + RR_SAFE_TAG, rr_handle_tag(handle->bits));
        show(object, 0);
    }
    rr_heap_unlock(heap);
    return error;
}

/* Writes zeros to the units from `first` on, and shows the object whole. */
static void finish(const struct rr_object *object, size_t first)
{
    const size_t end = rr_object_units(object);
    const size_t step = sizeof zeros >> object->code->unit_shift;

    for (; first < end; first += step)
        rr_object_encode(object, first, zeros, rr_min(step, end - first));
    show(object, object->size);
}

int rrmm_safe_alloc_ex(rrmm_heap_t *heap, size_t size, rrmm_ecc_t ecc, rrmm_safe_t *object)
{
    struct rr_object made;

    if (heap == NULL || object == NULL || (unsigned)ecc > RRMM_ECC_TMR)
        return EINVAL;

    const unsigned chosen = ecc == RRMM_ECC_DEFAULT ? (unsigned)DEFAULT_ECC : (unsigned)ecc;
    const int error = begin(&made, object, heap, chosen - RRMM_ECC_CRC, size);
    if (error == 0)
        finish(&made, 0);
    return error;
}

int rrmm_safe_alloc(rrmm_heap_t *heap, size_t size, rrmm_safe_t *object)
{
    return rrmm_safe_alloc_ex(heap, size, RRMM_ECC_DEFAULT, object);
}

/* Needs the heap's lock.  The tag goes first, as the memory is not ours afterwards. */
static int release(rrmm_heap_t *heap, uint64_t handle)
{
    const uint64_t block = rr_handle_offset(handle);

    if (rr_heap_peek(heap, block + RR_SAFE_TAG) != rr_handle_tag(handle))
        return ESTALE; /* another thread has just freed it */
    rr_heap_store(heap, block + RR_SAFE_TAG, 0);

    const int error = rr_heap_free_held(heap, block, RR_BLOCK_SAFE);
    if (error == 0)
        return 0;
    rr_heap_store(heap, block + RR_SAFE_TAG, rr_handle_tag(handle));
    return EBADMSG; /* whatever the header now says, the tag shows that the object lives */
}

int rrmm_safe_free(rrmm_heap_t *heap, rrmm_safe_t object)
{
    uint64_t room = 0;
    int error = rr_object_find(heap, &object.bits, &room);

    if (error == 0)
        error = rr_heap_lock(heap);
    if (error != 0)
        return error;
    error = release(heap, object.bits);
    rr_heap_unlock(heap);
    return error;
}

int rrmm_safe_size(rrmm_heap_t *heap, rrmm_safe_t object, size_t *size)
{
    struct rr_object found;
    const int error = size == NULL ? EINVAL : rr_object_open(&found, heap, object);

    if (error == 0)
        *size = found.size;
    return error;
}

/* memmove, which a freestanding build is not given. */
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

/* Gives `resized` the units of `old` that it has room for, and zeros after them.  They move with
 * their check bytes, so damage stays as plain to see as it was. */
static void take_over(struct rr_object *resized, const struct rr_object *old)
{
    const size_t kept = rr_min(rr_object_units(resized), rr_object_units(old));
    const size_t planes = resized->code->planes;

    /* Within one block, planes that move up must go last first. */
    for (size_t i = 0; i < planes; i++) {
        const size_t plane = resized->stride > old->stride ? planes - 1 - i : i;

        move_bytes(rr_object_place(resized, plane, 0), rr_object_place(old, plane, 0),
                   kept * rr_object_width(resized, plane));
    }
    finish(resized, kept);
    /* A scrub may have missed them on the move.  What is lost is reported, and stays lost. */
    if (resized->block != old->block || resized->stride != old->stride)
        (void)rr_object_scrub(resized, &(size_t){0}, kept, &(size_t){SIZE_MAX});
}

/* Whether the object should leave its block though the new size might fit there. */
static bool should_move(const struct rr_object *old, size_t size)
{
    rr_block_t block;

    if (rr_heap_describe(old->heap, old->block, &block) == 0 && block.doomed)
        return true;
    return size > old->size && rr_object_alignment(old->number, size) == RR_SAFE_PAGE &&
           (uintptr_t)rr_object_place(old, 0, 0) % RR_SAFE_PAGE != 0;
}

/* 0, EBADMSG, or ENOMEM if the object has to move. */
static int resize_in_place(const struct rr_object *old, size_t size)
{
    rrmm_heap_t *const heap = old->heap;
    const uint64_t payload = payload_for(old->number, size);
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

    struct rr_object resized = rr_object_at(heap, old->block, old->number, size);
    show(old, resized.stride == old->stride ? rr_min(size, old->size) : 0);
    rr_heap_unlock(heap);
    take_over(&resized, old);
    if (size < old->size && rr_heap_lock(heap) == 0) {
        /* If the heap cannot take the rest back, the block merely stays too large. */
        (void)rr_heap_resize_held(heap, old->block, RR_BLOCK_SAFE, payload);
        rr_heap_unlock(heap);
    }
    return 0;
}

static int resize_by_moving(const struct rr_object *old, rrmm_safe_t *object, size_t size)
{
    struct rr_object resized;
    rrmm_safe_t handle;
    int error = begin(&resized, &handle, old->heap, old->number, size);

    if (error != 0)
        return error;
    take_over(&resized, old);
    error = rrmm_safe_free(old->heap, *object);
    if (error == 0)
        *object = handle;
    else
        (void)rrmm_safe_free(old->heap, handle);
    return error;
}

/* The padding of the last unit may hold bytes from before a shrink. */
static int clear_padding(const struct rr_object *object)
{
    struct rr_object padded = *object;

    padded.size = rr_align_up(object->size, rr_object_unit_size(object));
    return rr_object_write(&padded, object->size, zeros, padded.size - object->size);
}

int rrmm_safe_resize(rrmm_heap_t *heap, rrmm_safe_t *object, size_t size)
{
    struct rr_object old;

    if (object == NULL)
        return EINVAL;

    rrmm_safe_t handle = *object;
    int error = rr_object_open(&old, heap, handle);
    if (error == 0 && size > old.size)
        error = clear_padding(&old);
    if (error != 0)
        return error;
    error = resize_in_place(&old, size);
    if (error == ENOMEM)
        error = resize_by_moving(&old, &handle, size);
    if (error == 0 && rr_handle_correct(&handle.bits))
        *object = handle;
    return error;
}
