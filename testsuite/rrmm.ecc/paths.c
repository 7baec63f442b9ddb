/* Every path that this processor has gives the bytes that the codes' definitions give, at any
 * length and alignment, and finds a flip in any bit. */
#include "check.h"
#include "ecc/code.h"
#include "ecc/crc32c.h"

#include <string.h>

enum {
    STRIDE = 1100, /* over two of the largest groups, and no multiple of any */
    UNTOUCHED = 0xee
};

static uint64_t seed = 1;

static uint32_t crc32c_by_bits(uint32_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t bit = 0; bit < 8 * size; bit++)
        crc = crc >> 1 ^ ((crc ^ (uint32_t)bytes[bit / 8] >> bit % 8) & 1 ? 0x82f63b78 : 0);
    return crc;
}

static void define_crc(const uint8_t *data, uint8_t *check)
{
    const uint32_t crc = ~crc32c_by_bits(UINT32_MAX, data, 64);

    for (size_t i = 0; i < 4; i++) {
        check[i] = 0;
        for (size_t j = i; j < 64; j += 4)
            check[i] ^= data[j];
        check[4 + i] = (uint8_t)(crc >> (8 * i));
    }
}

/* x to a power, modulo a polynomial of degree 8. */
static uint8_t power_of_x(unsigned power, unsigned polynomial)
{
    unsigned value = 1;

    while (power-- > 0)
        value = value << 1 ^ (value >> 7 ? polynomial : 0);
    return (uint8_t)value;
}

static void define_secded(const uint8_t *data, uint8_t *check)
{
    *check = 0x55;
    for (unsigned byte = 0; byte < 8; byte++)
        for (unsigned bit = 0; bit < 8; bit++)
            if (data[byte] >> bit & 1)
                *check ^= power_of_x(8 + 8 * bit + byte, 0x149);
}

static void define_dec(const uint8_t *data, uint8_t *check)
{
    *check = 0x16;
    for (unsigned bit = 0; bit < 8; bit++)
        if (*data >> bit & 1)
            *check ^= power_of_x(8 + bit, 0x139);
}

static void define_tmr(const uint8_t *data, uint8_t *check)
{
    check[0] = (uint8_t)(*data >> 1 | *data << 7) ^ 0x33;
    check[STRIDE] = (uint8_t)(*check >> 1 | *check << 7) ^ 0x33;
}

typedef void definition_fn(const uint8_t *data, uint8_t *check);

static void finds_each_flip(const struct rr_code *code, uint8_t *planes, size_t units,
                            const uint8_t *original)
{
    for (size_t plane = 0; plane < code->planes; plane++) {
        const size_t width = plane == 0 ? (size_t)1 << code->unit_shift : code->check_size;

        for (size_t bit = 0; bit < 8 * width * units; bit++) {
            uint8_t *const byte = &planes[plane * STRIDE + bit / 8];
            const size_t valid = bit / 8 / width;
            uint8_t out[STRIDE];

            *byte ^= (uint8_t)(1U << bit % 8);
            CHECK_EQ(code->decode(out, planes, planes + STRIDE, units), valid);
            CHECK(memcmp(out, original, valid << code->unit_shift) == 0);
            *byte ^= (uint8_t)(1U << bit % 8);
        }
    }
}

static void try_run(const struct rr_code *code, definition_fn *define, size_t units, size_t skew,
                    bool with_flips)
{
    const size_t size = units << code->unit_shift;
    uint8_t from[STRIDE + 1];
    uint8_t out[STRIDE];
    uint8_t expected[RR_PLANES_MAX * STRIDE];
    uint8_t buffer[sizeof expected + RR_UNIT_MAX];
    uint8_t *const planes = buffer + skew;

    for (size_t i = 0; i < sizeof from; i++)
        from[i] = (uint8_t)next_random(&seed);
    memset(expected, UNTOUCHED, sizeof expected);
    memset(buffer, UNTOUCHED, sizeof buffer);
    memset(out, UNTOUCHED, sizeof out);
    memcpy(expected, from + 1, size);
    for (size_t i = 0; i < units; i++)
        define(expected + (i << code->unit_shift), expected + STRIDE + i * code->check_size);

    code->encode(planes, planes + STRIDE, from + 1, units);
    CHECK(memcmp(planes, expected, sizeof expected) == 0);
    CHECK_EQ(code->decode(out, planes, planes + STRIDE, units), units);
    CHECK(memcmp(out, expected, sizeof out) == 0);
    if (with_flips)
        finds_each_flip(code, planes, units, from + 1);
}

static void try_code(const struct rr_code *code, definition_fn *define)
{
    for (size_t units = 0; units <= (size_t)STRIDE >> code->unit_shift;
         units += 1 + units / 100 * 37)
        for (size_t skew = 0; skew < RR_UNIT_MAX; skew += 21)
            try_run(code, define, units, skew, false);
    try_run(code, define, (size_t)(code->unit_shift > 3 ? STRIDE : STRIDE / 5) >> code->unit_shift,
            1, true);
}

static void try_crc_step(void)
{
    for (int i = 0; i < 10000; i++) {
        const uint32_t crc = (uint32_t)next_random(&seed);
        const uint64_t word = next_random(&seed);
        uint8_t bytes[sizeof word];

        rr_store_le64(bytes, word);
        CHECK_EQ(rr_crc32c_word(crc, word), crc32c_by_bits(crc, bytes, sizeof bytes));
    }
}

int main(void)
{
    /* The check value by which CRC32C is known. */
    CHECK_EQ(~crc32c_by_bits(UINT32_MAX, (const uint8_t *)"123456789", 9), 0xe3069283);
    CHECK(rr_cpu_force(RR_PATH_PORTABLE));
    for (enum rr_path path = RR_PATH_PORTABLE; path < RR_PATH_COUNT && rr_cpu_force(path); path++) {
        try_crc_step();
        try_code(&rr_code_crc, define_crc);
        try_code(&rr_code_secded, define_secded);
        try_code(&rr_code_dec, define_dec);
        try_code(&rr_code_tmr, define_tmr);
        CHECK(rr_cpu_has(path) && !rr_cpu_has(path + 1));
        report_case("PASS", rr_cpu_path_name());
    }
    return 0;
}
