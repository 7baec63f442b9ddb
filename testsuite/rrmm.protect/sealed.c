/* To the monitor, rrmm_seal_write on read-only memory is a deliberate change, and not damage.
 * test-link: malloc
 * test-flags: -lrrmm
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#include <rrmm/seal.h>

enum {
    WRITES = 200
};

static _Alignas(4096) const uint8_t table[GROUP] = {1};
static const uint8_t *volatile const constants = table;

/* The memory has GROUP bytes. Some writes cross a page, and the monitor runs between them. */
static void check_writes_stay(const uint8_t *memory)
{
    uint8_t *const model = memcpy(map(GROUP), memory, GROUP);
    uint64_t random = 1;
    rrmm_heap_t *heap;
    rrmm_seal_t seal;

    CHECK_EQ(rrmm_heap_create(&heap, RRMM_HEAP_MIN_SIZE + rrmm_seal_size(GROUP), 0), 0);
    CHECK_EQ(rrmm_seal(heap, memory, GROUP, &seal), 0);
    AWAIT(stats_now().sealed_bytes >= MIB / 4);
    await_passes(2);
    for (size_t i = 0; i < WRITES; i++) {
        const size_t size = i % 10 == 9 ? PAGE : 1;
        const size_t at = (size_t)random_below(&random, GROUP - size);

        model[at] ^= 4; /* one bit, as a flip would change */
        model[at + size - 1] ^= size > 1;
        CHECK_EQ(rrmm_seal_write(heap, seal, (void *)(uintptr_t)(memory + at), model + at, size),
                 0);
        if (i % 50 == 0)
            await_passes(2);
    }
    check_no_faults();
    CHECK(memcmp(memory, model, GROUP) == 0);
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
}

static void in_the_programs_constants(void)
{
    check_writes_stay(constants);
}

static void in_constants_in_code_mode(void)
{
    in_the_programs_constants();
}

static void in_a_mapped_file(void)
{
    const int fd = open("table", O_RDWR | O_CREAT | O_TRUNC, 0600);

    CHECK_EQ(write(fd, fill(map(GROUP), GROUP, 1), GROUP), GROUP);
    const void *const view = mmap(NULL, GROUP, PROT_READ, MAP_PRIVATE, fd, 0);
    CHECK(view != MAP_FAILED);
    check_writes_stay(view);
}

static void in_anonymous_memory(void)
{
    char *const memory = fill(map(GROUP), GROUP, 1);

    CHECK_EQ(mprotect(memory, GROUP, PROT_READ), 0);
    await_cover(memory, GROUP);
    check_writes_stay((const uint8_t *)memory);
}

MAIN(CASE(in_the_programs_constants, QUICK),
     CASE(in_constants_in_code_mode, CODE, .lacks = lacks_nothing), CASE(in_a_mapped_file, QUICK),
     CASE(in_anonymous_memory, QUICK))
