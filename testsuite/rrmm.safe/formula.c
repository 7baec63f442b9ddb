/* The formula of rrmm_ecc(7) against real objects: random flips, a scrub, and a count of the units
 * that are then refused or wrong. */
#include "fixture.h"

enum {
    UNITS = 4096,
    PERIODS = 100
};

/* A unit is lost with probability `patterns` times p to the power of `flips`. */
static const struct {
    rrmm_ecc_t ecc;
    double patterns;
    unsigned flips;
    size_t flips_in_period;
} rows[] = {{RRMM_ECC_CRC, 31684800, 3, UNITS / 5},
            {RRMM_ECC_SECDED, 2556, 2, UNITS / 20},
            {RRMM_ECC_DEC, 560, 3, UNITS / 5},
            {RRMM_ECC_TMR, 24, 2, UNITS / 20}};

static uint8_t model[UNITS * RR_UNIT_MAX];
static uint64_t seed = 1;

static size_t lost_in_a_period(rrmm_heap_t *heap, rrmm_safe_t handle, size_t flips,
                               size_t unit_bits)
{
    const struct rr_object object = insides(heap, handle);
    const size_t unit_size = rr_object_unit_size(&object);
    size_t hit[UNITS];
    size_t lost = 0;

    for (size_t i = 0; i < flips; i++) {
        const size_t bit = random_below(&seed, unit_bits);
        const size_t plane =
            bit / 8 < unit_size ? 0 : 1 + (bit / 8 - unit_size) / object.code->check_size;

        hit[i] = random_below(&seed, UNITS);
        rr_object_address(&object, plane, hit[i])[bit / 8 % rr_object_width(&object, plane)] ^=
            (uint8_t)(1U << bit % 8);
    }
    rrmm_scrub(heap, SIZE_MAX);
    for (size_t i = 0; i < flips; i++) {
        const size_t offset = hit[i] * unit_size;
        uint8_t unit[RR_UNIT_MAX];

        lost += rrmm_safe_read(heap, handle, offset, unit, unit_size) != 0 ||
                memcmp(unit, model + offset, unit_size) != 0;
        CHECK_EQ(rrmm_safe_write(heap, handle, offset, model + offset, unit_size), 0);
    }
    return lost;
}

int main(void)
{
    static const size_t unit_sizes[] = {64, 8, 1, 1};
    static const size_t unit_bits[] = {576, 72, 16, 24};

    for (size_t row = 0; row < RR_COUNT(rows); row++) {
        rrmm_heap_t *heap = new_heap(RR_MIB);
        const rrmm_safe_t handle = new_object(heap, rows[row].ecc, model, UNITS * unit_sizes[row]);
        const double p = (double)rows[row].flips_in_period / (double)(UNITS * unit_bits[row]);
        double expected = rows[row].patterns * UNITS * PERIODS;
        size_t lost = 0;

        for (unsigned i = 0; i < rows[row].flips; i++)
            expected *= p;
        for (int period = 0; period < PERIODS; period++)
            lost += lost_in_a_period(heap, handle, rows[row].flips_in_period, unit_bits[row]);
        printf("%zu units lost, and %.0f by the formula\n", lost, expected);
        /* It is an upper bound, and close while few units are hit. */
        CHECK_LE(lost, expected * 1.1);
        CHECK_GE(lost, expected * 0.7);
        rrmm_heap_destroy(heap);
    }
    return 0;
}
