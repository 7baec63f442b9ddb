/* What rrmm_scrub(3) says of the period of a pass, and rrmm_safe_alloc(3) and rrmm_ecc(7) of bursts
 * and of misplaced pages. */
#include "fixture.h"

#include <rrmm/seal.h>

enum {
    CYCLES = 100,
    PAGE = 4096
};

static uint8_t table[4 << 20];

/* For each of three passes. */
static uint64_t cycles_by_the_recipe(rrmm_heap_t *heap)
{
    size_t pass = 0;
    uint64_t cycles = 0;

    CHECK_EQ(rrmm_scrub_size(heap, &pass), 0);
    for (; stats_of(heap).scrub_passes < 3; cycles++)
        CHECK_EQ(rrmm_scrub(heap, pass / CYCLES + 1), 0);
    rrmm_heap_destroy(heap);
    return (cycles + 2) / 3;
}

static void the_recipe_gives_the_period_with_seals_of_any_size(void)
{
    for (size_t size = sizeof table; size >= 1000; size = size / 4 + 1) {
        const size_t count = sizeof table / size;
        rrmm_heap_t *const heap = new_heap(RRMM_HEAP_MIN_SIZE + count * rrmm_seal_size(size));

        for (size_t i = 0; i < count; i++)
            CHECK_EQ(rrmm_seal(heap, table + i * size, size, &(rrmm_seal_t){0}), 0);

        const uint64_t cycles = cycles_by_the_recipe(heap);
        CHECK_LE(cycles, CYCLES);
        CHECK(size < 1 << 20 || cycles >= CYCLES * 9 / 10);
    }
}

static void the_recipe_gives_the_period_with_the_program_sealed(void)
{
    rrmm_heap_t *const heap = new_heap(sizeof table);

    CHECK_EQ(rrmm_seal_program(heap), 0);
    CHECK_LE(cycles_by_the_recipe(heap), CYCLES);
}

static void without_seals_a_pass_is_the_size_of_the_heap(void)
{
    rrmm_heap_t *heap;
    size_t pass = 0;

    CHECK_EQ(rrmm_heap_init(&heap, table, 16 * PAGE, 0), 0);
    CHECK_EQ(rrmm_safe_alloc(heap, PAGE, &(rrmm_safe_t){0}), 0);
    CHECK_EQ(rrmm_scrub_size(heap, &pass), 0);
    CHECK(pass <= 16 * PAGE && pass > 16 * PAGE - 32);
    CHECK(rrmm_scrub_size(NULL, &pass) == EINVAL && rrmm_scrub_size(heap, NULL) == EINVAL);
    memset((uint8_t *)rrmm_heap_alloc(heap, 1) - RR_HEAP_WORD, 0, RR_HEAP_WORD);
    CHECK_EQ(rrmm_scrub_size(heap, &pass), EBADMSG);
}

static void crc_corrects_a_burst_in_the_data_and_refuses_one_in_the_check_word(void)
{
    rrmm_heap_t *const heap = new_heap(16 * PAGE);
    uint8_t model[RR_CRC_LINE];

    for (size_t plane = 0; plane < 2; plane++) {
        for (size_t byte = 0; byte + 1 < (plane == 0 ? RR_CRC_LINE : RR_CRC_CHECK); byte++) {
            const rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC, model, sizeof model);
            const struct rr_object object = insides(heap, handle);

            rr_object_address(&object, plane, 0)[byte] ^= 0xb5;
            rr_object_address(&object, plane, 0)[byte + 1] ^= 0xe9;
            CHECK_EQ(holds(heap, handle, model, 0, sizeof model), plane == 0);
        }
    }
    rrmm_heap_destroy(heap);
}

static void a_large_tmr_object_survives_any_of_its_pages_in_place_of_another(void)
{
    rrmm_heap_t *const heap = new_heap(16 * PAGE);
    static uint8_t model[2 * PAGE];
    const rrmm_safe_t handle = new_object(heap, RRMM_ECC_TMR, model, sizeof model);
    uint8_t *const data = insides(heap, handle).data;

    for (size_t to = 0; to < 6; to++) {
        for (size_t from = 0; from < 6; from++) {
            memmove(data + to * PAGE, data + from * PAGE, PAGE);
            CHECK(holds(heap, handle, model, 0, sizeof model));
        }
    }
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(the_recipe_gives_the_period_with_seals_of_any_size);
    RUN(the_recipe_gives_the_period_with_the_program_sealed);
    RUN(without_seals_a_pass_is_the_size_of_the_heap);
    RUN(crc_corrects_a_burst_in_the_data_and_refuses_one_in_the_check_word);
    RUN(a_large_tmr_object_survives_any_of_its_pages_in_place_of_another);
    return 0;
}
