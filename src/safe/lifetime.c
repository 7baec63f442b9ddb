/* Allocates and frees objects. Units are initialised outside the heap's lock, while
 * RR_SAFE_INFO_UNOWNED makes scrubs skip the object. */
#include "safe/object.h"

#include <errno.h>

enum {
    CHUNK = 1024,
    DEFAULT_ECC = RR_ECC_SECDED ? RRMM_ECC_SECDED
                  : RR_ECC_DEC  ? RRMM_ECC_DEC
                  : RR_ECC_TMR  ? RRMM_ECC_TMR
                                : RRMM_ECC_CRC
};

/* Heaps start at different serial numbers, even at the same address, so that one is unlikely to
 * accept another's handles. A lost serial number restarts in the same way. */
static uint64_t first_serial(const rrmm_heap_t *heap)
{
    /* No heap depends on its value, so it needs neither protection nor memory ordering. */
    static atomic_uint starts;
    const uint64_t start = atomic_fetch_add_explicit(&starts, 1, memory_order_relaxed);
    const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);

    return ((uintptr_t)heap * golden_ratio + start) * golden_ratio >> RR_HANDLE_TAG_SHIFT;
}

static uint64_t next_handle(rrmm_heap_t *heap, uint64_t block, uint64_t kind)
{
    uint64_t serial = rr_heap_load(heap, RR_SAFE_SERIAL, RR_GUARD_LIMIT);
    uint64_t handle = 0;

    if (serial == 0 || serial >= RR_GUARD_LIMIT)
        serial = first_serial(heap);
    do {
        serial = (serial + 1) % RR_GUARD_LIMIT;
        handle = rr_handle_make(block, serial);
    } while (serial == 0 || rr_handle_tag(handle) <= RR_TAG_UNKNOWN ||
             (rr_handle_tag(handle) ^ kind) <= RR_TAG_UNKNOWN ||
             (rr_handle_tag(handle) ^ kind) >= RR_SAFE_INFO_LOST);
    rr_heap_store(heap, RR_SAFE_SERIAL, serial);
    return handle;
}

int rr_object_begin(rrmm_heap_t *heap, const rr_request_t *request, uint64_t kind, uint64_t *handle)
{
    uint64_t block = 0;
    int error = rr_heap_lock(heap);

    if (error != 0)
        return error;
    (void)rr_heap_load(heap, RR_SAFE_ALLOCATING, RR_GUARD_LIMIT); /* so that a flip is counted */
    rr_heap_store(heap, RR_SAFE_ALLOCATING, 1);
    error = rr_heap_alloc_held(heap, request, &block);
    if (error == 0) {
        *handle = next_handle(heap, block, kind);
        rr_lock_init(rr_object_lock_at(heap, block));
        rr_descriptor_store(
            heap, block,
            &(struct rr_descriptor){rr_handle_tag(*handle) ^ kind, RR_SAFE_INFO_UNOWNED});
    }
    rr_heap_store(heap, RR_SAFE_ALLOCATING, 0);
    rr_heap_unlock(heap);
    return error;
}

/* The lock is held from the store to the trim, since a scrub looks for a trailer only at the end of
 * its block. A heap that cannot be locked cannot be scrubbed either. */
void rr_object_publish(rrmm_heap_t *heap, uint64_t block, const struct rr_descriptor *descriptor,
                       bool trim)
{
    const bool locked = rr_heap_lock(heap) == 0;

    rr_descriptor_store(heap, block, descriptor);
    if (!locked)
        return;
    if (trim) /* if this fails, the block merely stays too large */
        (void)rr_heap_resize_held(heap, block, RR_BLOCK_SAFE,
                                  rr_descriptor_footprint(block, descriptor));
    rr_heap_unlock(heap);
}

/* For a size over the limit, it requests more than any heap holds, so that the heap counts the
 * failure. */
int rr_object_make(struct rr_object *object, rrmm_safe_t *handle, rrmm_heap_t *heap,
                   unsigned code_id, size_t size)
{
    const uint64_t wide = size;
    const rr_request_t request = {
        .size = wide < RR_SAFE_SIZE_LIMIT ? rr_safe_footprint(code_id, size) : RR_GUARD_LIMIT,
        .alignment = rr_safe_alignment(code_id, size),
        .skew = RR_SAFE_DESCRIPTOR_SIZE,
        .kind = RR_BLOCK_SAFE};
    const int error = rr_object_begin(heap, &request, 0, &handle->bits);

    if (error == 0)
        *object = rr_object_at(
            heap, rr_handle_offset(handle->bits),
            &(struct rr_descriptor){rr_handle_tag(handle->bits), rr_safe_info(code_id, size)});
    return error;
}

void rr_object_clear(const struct rr_object *object, size_t first)
{
    static const uint8_t zeros[CHUNK];
    const size_t end = rr_object_units(object);
    const size_t step = sizeof zeros >> object->code->unit_shift;

    for (; first < end; first += step)
        rr_object_encode(object, first, zeros, rr_min(step, end - first));
}

int rrmm_safe_alloc_ex(rrmm_heap_t *heap, size_t size, rrmm_ecc_t ecc, rrmm_safe_t *object)
{
    struct rr_object made;
    rrmm_safe_t handle;

    if (heap == NULL || object == NULL || (unsigned)ecc > RRMM_ECC_TMR)
        return EINVAL;

    const unsigned chosen = ecc == RRMM_ECC_DEFAULT ? (unsigned)DEFAULT_ECC : (unsigned)ecc;
    const int error = rr_object_make(&made, &handle, heap, chosen - RRMM_ECC_CRC, size);
    if (error != 0)
        return error;
    rr_object_clear(&made, 0);

    const struct rr_descriptor descriptor = rr_object_descriptor(&made);
    rr_object_publish(heap, made.block, &descriptor, false);
    *object = handle;
    return 0;
}

int rrmm_safe_alloc(rrmm_heap_t *heap, size_t size, rrmm_safe_t *object)
{
    return rrmm_safe_alloc_ex(heap, size, RRMM_ECC_DEFAULT, object);
}

/* The descriptor is erased first, as the memory is not ours afterwards. */
int rr_object_release(rrmm_heap_t *heap, uint64_t block, uint64_t tag)
{
    struct rr_descriptor found;
    rr_block_t header;
    const int described = rr_heap_describe(heap, block, &header);

    if (described == EBADMSG) {
        rr_heap_report_lost(heap, block - RR_HEAP_WORD);
        return EBADMSG;
    }
    if (described != 0 || header.kind != RR_BLOCK_SAFE) /* another thread may just have freed it */
        return described == 0 && header.lost ? EBADMSG : ESTALE;
    (void)rr_descriptor_read(heap, block, header.size, &found);
    if (found.tag != tag && found.tag != RR_TAG_UNKNOWN)
        return ESTALE;
    rr_descriptor_unpublish(heap, block, &found, RR_SAFE_INFO_UNOWNED);
    rr_heap_store(heap, block + RR_SAFE_TAG, 0);
    if (rr_heap_free_held(heap, block, RR_BLOCK_SAFE) == 0)
        return 0;
    rr_descriptor_store(heap, block, &found);
    return EBADMSG;
}

int rrmm_safe_free(rrmm_heap_t *heap, rrmm_safe_t object)
{
    struct rr_descriptor found;
    int error = rr_object_find(heap, &object.bits, 0, &found);

    if (error == 0)
        error = rr_heap_lock(heap);
    if (error != 0)
        return error;
    error = rr_object_release(heap, rr_handle_offset(object.bits), rr_handle_tag(object.bits));
    rr_heap_unlock(heap);
    return error;
}

int rrmm_safe_size(rrmm_heap_t *heap, rrmm_safe_t object, size_t *size)
{
    struct rr_descriptor found;
    const int error = size == NULL ? EINVAL : rr_object_find_usable(heap, &object.bits, 0, &found);

    if (error == 0)
        *size = (size_t)rr_safe_info_size(found.info);
    return error;
}
