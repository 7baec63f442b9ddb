/* A tmr object that is shrinking can lose its tag as soon as a scrub may look at it again. The
 * fault handler is the way into that moment: the resize ends by repairing what it moved. */
#include "check.h"
#include "safe/object.h"

static unsigned looks;

static void look_as_a_scrub(rrmm_heap_t *heap, const rrmm_fault_t *fault, void *data)
{
    (void)fault;
    const uint64_t handle = ((const rrmm_safe_t *)data)->bits, block = rr_handle_offset(handle);
    _Atomic uint64_t *const tag = rr_heap_word(heap, block + RR_SAFE_TAG);
    const uint64_t sound = atomic_exchange(tag, 0);
    rr_block_t header;
    struct rr_descriptor found;

    CHECK_EQ(rr_heap_describe(heap, block, &header), 0);
    CHECK(rr_descriptor_read(heap, block, header.size, &found));
    CHECK_EQ(found.tag, rr_handle_tag(handle));
    *tag = sound;
    looks++;
}

static void trailer_is_found_during_a_shrink(void)
{
    rrmm_heap_t *heap;
    rrmm_safe_t handle;
    struct rr_object object;

    CHECK_EQ(rrmm_heap_create(&heap, 64 * RR_KIB, 0), 0);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, 900, RRMM_ECC_TMR, &handle), 0);
    CHECK_EQ(rr_object_open(&object, heap, handle), 0);
    *rr_object_address(&object, 0, 0) ^= 1;
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, look_as_a_scrub, &handle), 0);
    CHECK_EQ(rrmm_safe_resize(heap, &handle, 100), 0);
    CHECK_EQ(looks, 1);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(trailer_is_found_during_a_shrink);
    return 0;
}
