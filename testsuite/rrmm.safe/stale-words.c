/* Words that earlier blocks have left behind must not mislead the rebuilding of a header. */
#include "fixture.h"
#include "safe/descriptor.h"

enum {
    HEAP_SIZE = 32 * 1024,
    WORD = RR_HEAP_WORD,
    SIZE = 200,
    OFFSETS = 512 /* granules; a special info word is a valid tag at 1 in 64 */
};

static _Alignas(RR_HEAP_GRANULE) uint8_t buffer[HEAP_SIZE];
static uint8_t model[SIZE];

static rrmm_heap_t *init_heap(void)
{
    rrmm_heap_t *heap = NULL;

    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    return heap;
}

static uint8_t *new_block(rrmm_heap_t *heap, size_t size)
{
    uint8_t *const block = rrmm_heap_alloc(heap, size);

    CHECK(block != NULL);
    return block;
}

static void corrupt(uint8_t *word)
{
    word[1] ^= 0x11;
}

static void a_freed_descriptor_is_no_object(void)
{
    for (size_t granules = 2; granules < OFFSETS; granules++) {
        rrmm_heap_t *const heap = init_heap();
        uint8_t *const first = new_block(heap, granules * RR_HEAP_GRANULE);
        const rrmm_safe_t freed = new_object(heap, RRMM_ECC_SECDED, model, 0);
        const rrmm_safe_t kept = new_object(heap, RRMM_ECC_SECDED, model, SIZE);

        CHECK_EQ(rrmm_heap_free(heap, first), 0);
        CHECK_EQ(rrmm_safe_free(heap, freed), 0);
        corrupt(first - WORD);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK_EQ(rrmm_heap_check(heap), 0);
        CHECK_EQ(stats_of(heap).retired, 0);
        CHECK(holds(heap, kept, model, 0, SIZE));
        rrmm_heap_destroy(heap);
    }
}

/* As that of an object in a nested heap may look. */
static void nor_is_a_descriptor_with_a_flip_in_every_word(void)
{
    rrmm_heap_t *const heap = init_heap();
    uint8_t *const block = new_block(heap, SIZE), *const inner = block + 4 * RR_HEAP_GRANULE;
    const uint64_t offset = (uint64_t)(inner - (uint8_t *)heap);

    rr_descriptor_store(heap, offset,
                        &(struct rr_descriptor){rr_handle_tag(rr_handle_make(offset, 1)),
                                                rr_safe_info(RR_SAFE_CRC, 0)});
    for (size_t at = 0; at < RR_SAFE_DESCRIPTOR_SIZE; at += WORD)
        inner[at] ^= 0x10;
    corrupt(block - WORD);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(rrmm_heap_free(heap, block), 0);
    rrmm_heap_destroy(heap);
}

static void a_true_one_may_have_a_flip_in_any_word(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        for (size_t at = 0; at < rr_safe_footprint(ecc - RRMM_ECC_CRC, SIZE); at += WORD) {
            rrmm_heap_t *const heap = init_heap();
            const rrmm_safe_t object = new_object(heap, ecc, model, SIZE);
            uint8_t *const block = (uint8_t *)heap + rr_handle_offset(object.bits);

            block[at] ^= 0x10;
            corrupt(block - WORD);
            CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
            CHECK(holds(heap, object, model, 0, SIZE));
            CHECK_EQ(rrmm_safe_free(heap, object), 0);
            rrmm_heap_destroy(heap);
        }
    }
}

/* Leaves a free block with a corrupt word at `offset`, which the block after it failed to merge
 * with. */
static uint8_t *leave_unmerged(rrmm_heap_t *heap, ptrdiff_t offset)
{
    uint8_t *const block = new_block(heap, SIZE), *const next = new_block(heap, 2 * SIZE);

    (void)new_block(heap, SIZE);
    CHECK_EQ(rrmm_heap_free(heap, block), 0);
    corrupt(block + offset);
    CHECK_EQ(rrmm_heap_free(heap, next), 0);
    return block;
}

/* Allocates the block, and leaves its last word, the old footer, unwritten. */
static void check_stays_in_use(rrmm_heap_t *heap, uint8_t *block)
{
    CHECK(new_block(heap, SIZE) == block);
    (void)new_block(heap, 2 * SIZE);
    memset(model, 0x5a, SIZE);
    memcpy(block, model, SIZE - WORD);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);

    corrupt(block - WORD);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK(memcmp(block, model, SIZE - WORD) == 0);
    CHECK_EQ(rrmm_heap_free(heap, block), 0);
    rrmm_heap_destroy(heap);
}

static void a_block_that_had_a_corrupt_link_stays_in_use(void)
{
    rrmm_heap_t *const heap = init_heap();

    check_stays_in_use(heap, leave_unmerged(heap, WORD));
}

static void so_does_one_that_had_a_corrupt_header_in_an_earlier_heap(void)
{
    rrmm_heap_t *const earlier = init_heap();
    uint8_t *const block = leave_unmerged(earlier, -WORD);

    rrmm_heap_destroy(earlier);
    check_stays_in_use(init_heap(), block);
}

int main(void)
{
    RUN(a_freed_descriptor_is_no_object);
    RUN(nor_is_a_descriptor_with_a_flip_in_every_word);
    RUN(a_true_one_may_have_a_flip_in_any_word);
    RUN(a_block_that_had_a_corrupt_link_stays_in_use);
    RUN(so_does_one_that_had_a_corrupt_header_in_an_earlier_heap);
    return 0;
}
