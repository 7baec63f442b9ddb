/* Refusing an object on a lost page takes the same work in a heap of any size. The work is counted
 * as the headers that a call reads, and the bytes in which it searches for a trailer.
 * test-flags: -Wl,--wrap=rr_heap_describe,--wrap=rr_descriptor_search */
#include "fixture.h"

enum {
    PAGE = 4096,
    OBJECTS = 30000,
    HEAP_SIZE = OBJECTS * 256,
    FEW = 4 /* headers */
};

static _Alignas(PAGE) uint8_t buffer[HEAP_SIZE];
static rrmm_safe_t objects[OBJECTS];
static rrmm_heap_t *heap;
static uint64_t headers, searched;

int __real_rr_heap_describe(const rrmm_heap_t *in, uint64_t offset, rr_block_t *block);
int __wrap_rr_heap_describe(const rrmm_heap_t *in, uint64_t offset, rr_block_t *block);
__typeof__(rr_descriptor_search) __real_rr_descriptor_search, __wrap_rr_descriptor_search;

int __wrap_rr_heap_describe(const rrmm_heap_t *in, uint64_t offset, rr_block_t *block)
{
    headers++;
    return __real_rr_heap_describe(in, offset, block);
}

bool __wrap_rr_descriptor_search(const rrmm_heap_t *in, uint64_t block, uint64_t room, uint64_t tag,
                                 struct rr_descriptor *found)
{
    searched = room;
    return __real_rr_descriptor_search(in, block, room, tag, found);
}

static void fill_heap(void)
{
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK_EQ(rrmm_safe_alloc_ex(heap, 64, RRMM_ECC_CRC, &objects[i]), 0);
}

/* Wipes pages from the one that holds an object, and gives an object near their end. */
static rrmm_safe_t wipe(size_t first, size_t pages)
{
    const size_t start = (size_t)rr_handle_offset(objects[first].bits) / PAGE * PAGE;
    size_t last = first;

    memset(buffer + start, 0, pages * PAGE);
    while (rr_handle_offset(objects[last].bits) >= start + PAGE / 2)
        last--;
    while (rr_handle_offset(objects[last].bits) < start + pages * PAGE - PAGE / 4)
        last++;
    return objects[last];
}

static uint64_t headers_to_refuse(rrmm_safe_t object)
{
    headers = 0;
    CHECK_EQ(rrmm_safe_read(heap, object, 0, &(char){0}, 1), EBADMSG);
    return headers;
}

static void after_a_scrub_each_lost_page_is_found_from_nearby(void)
{
    rrmm_safe_t lost[5];

    fill_heap();
    for (size_t i = 0; i < RR_COUNT(lost); i++)
        lost[i] = wipe(OBJECTS / 2 + i * 2000, 1);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    for (size_t i = 0; i < 2 * RR_COUNT(lost); i++) {
        CHECK_LE(headers_to_refuse(lost[i % RR_COUNT(lost)]), PAGE / 64 + FEW);
        CHECK_LE(searched, PAGE);
    }
}

static void a_large_loss_is_walked_to_once_before_a_scrub_and_once_after(void)
{
    fill_heap();

    const rrmm_safe_t lost = wipe(OBJECTS / 2, 100);
    CHECK_GE(headers_to_refuse(lost), OBJECTS / 4);
    CHECK_LE(headers_to_refuse(lost), FEW);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    headers_to_refuse(lost);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_LE(headers_to_refuse(lost), FEW);
    headers = 0;
    CHECK_EQ(rrmm_safe_write(heap, lost, 0, "", 1), EBADMSG);
    CHECK_EQ(rrmm_safe_free(heap, lost), EBADMSG);
    CHECK_LE(headers, 2 * FEW);
}

/* The place of a header that was rebuilt may later hold anything. */
static void damage_that_was_mended_is_forgotten(void)
{
    for (int attaches = 0; attaches <= 1; attaches++) {
        rrmm_safe_t stale;

        CHECK_EQ(rrmm_heap_init(&heap, buffer, 16 * PAGE, 0), 0);
        void *const first = rrmm_heap_alloc(heap, 100);
        uint8_t *const second = rrmm_heap_alloc(heap, 100);
        void *const third = rrmm_heap_alloc(heap, 100), *const fourth = rrmm_heap_alloc(heap, 100);
        CHECK_EQ(rrmm_safe_alloc(heap, 8, &stale), 0);
        CHECK_EQ(rrmm_safe_free(heap, stale) | rrmm_heap_free(heap, fourth), 0);
        CHECK(third != NULL && rrmm_heap_alloc_ex(heap, PAGE, 0, RRMM_ALLOC_ZERO) == fourth);
        memset(second - RR_HEAP_WORD, 0, RR_HEAP_WORD);
        headers_to_refuse(stale);

        CHECK_EQ(attaches ? rrmm_heap_attach(&heap, buffer, 16 * PAGE, 0)
                          : rrmm_scrub(heap, SIZE_MAX),
                 0);
        CHECK_EQ(rrmm_heap_free(heap, first) | rrmm_heap_free(heap, second), 0);
        CHECK(rrmm_heap_alloc_ex(heap, 216, 0, RRMM_ALLOC_ZERO) == first);
        CHECK_EQ(rrmm_safe_read(heap, stale, 0, &(char){0}, 1), ESTALE);
    }
}

int main(void)
{
    RUN(after_a_scrub_each_lost_page_is_found_from_nearby);
    RUN(a_large_loss_is_walked_to_once_before_a_scrub_and_once_after);
    RUN(damage_that_was_mended_is_forgotten);
    return 0;
}
