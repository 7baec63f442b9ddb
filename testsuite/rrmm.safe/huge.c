/* An object beyond 4 GiB, and one that lies beyond it.  Filling so much memory would take too long,
 * so the test stretches an empty object by hand, and fills only the parts that it looks at. */
#include "fixture.h"

#include <sys/mman.h>

enum {
    LENGTH = 512
};

static rrmm_safe_t stretched_object(rrmm_heap_t *heap, size_t size)
{
    uint8_t none;
    const rrmm_safe_t handle = new_object(heap, RRMM_ECC_DEC, &none, 0);
    const struct rr_object object = insides(heap, handle);

    CHECK_EQ(rr_heap_resize_held(heap, object.block, RR_BLOCK_SAFE,
                                 rr_safe_footprint(object.code_id, size)),
             0);
    rr_object_publish(heap, object.block,
                      &(struct rr_descriptor){object.tag, rr_safe_info(object.code_id, size)},
                      false);
    return handle;
}

int main(void)
{
    if (sizeof(size_t) < sizeof(uint64_t))
        skip_test("a 32-bit address space");

    const size_t border = 4096 * RR_MIB;
    const size_t size = border + 10001;
    const size_t heap_size = 2 * size + RR_MIB;
    void *const buffer = mmap(NULL, heap_size, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    static const uint8_t zeros[16384];
    rrmm_heap_t *heap = NULL;
    uint8_t bytes[LENGTH];
    uint8_t back[LENGTH];
    size_t found = 0;

    if (buffer == MAP_FAILED)
        skip_test("no room for 8 GiB of addresses");
    CHECK_EQ(rrmm_heap_init(&heap, buffer, heap_size, RRMM_HEAP_SINGLE_THREAD), 0);

    rrmm_safe_t object = stretched_object(heap, size - 8);
    CHECK_EQ(rrmm_safe_resize(heap, &object, size - 4), 0);
    CHECK_EQ(rrmm_safe_size(heap, object, &found), 0);
    CHECK_EQ(found, size - 4);

    const rrmm_safe_t far = new_object(heap, RRMM_ECC_CRC, bytes, LENGTH);
    CHECK_GE(rr_handle_offset(far.bits), 2 * border);
    CHECK(holds(heap, far, bytes, 0, LENGTH) && holds(heap, far, bytes, 8, 8));

    const struct rr_object place = insides(heap, object);
    rr_object_encode(&place, 0, zeros, sizeof zeros);
    rr_object_encode(&place, border - 100, zeros, found - (border - 100));
    CHECK_EQ(rrmm_safe_write(heap, object, border - 101, bytes, LENGTH), 0);
    CHECK_EQ(rrmm_safe_write(heap, object, found - 8, bytes, 8), 0);
    CHECK_EQ(rrmm_safe_write(heap, object, found - 7, bytes, 8), ERANGE);
    *rr_object_address(&place, 0, border + 1) ^= 1;
    CHECK_EQ(rrmm_safe_read(heap, object, border - 101, back, LENGTH), 0);
    CHECK(memcmp(back, bytes, LENGTH) == 0);
    CHECK(holds(heap, object, zeros, 0, sizeof zeros)); /* where a 32-bit offset would land */

    /* Takes the cursor into the object, then skips most of it. */
    *rr_object_address(&place, 1, found - 1) ^= 1;
    CHECK_EQ(rrmm_scrub(heap, 8192), 0);
    rr_heap_store(heap, RR_HEAP_POSITION, border - 100);
    CHECK_EQ(rrmm_scrub(heap, 32768), 0);
    CHECK_EQ(stats_of(heap).corrected, 2);

    CHECK_EQ(rrmm_safe_resize(heap, &object, 100), 0);
    CHECK(holds(heap, object, zeros, 0, 100));
    CHECK_EQ(rrmm_safe_free(heap, far), 0);
    CHECK_EQ(rrmm_safe_read(heap, far, 0, back, 1), ESTALE);
    return 0;
}
