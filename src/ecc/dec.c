/* The dec code: a check byte for each byte, which corrects any two flips in the pair. */
#include "ecc/code.h"
#include "ecc/vector.h"
#include "ecc/word.h"

enum {
    CORRECTS = 2
};

const uint8_t rr_dec_images[] = RR_TABLE_OF(RR_BYTE_TABLE, RR_DEC_LOW, RR_DEC_HIGH);

RR_INLINE uint8_t check_of(uint8_t byte)
{
    return rr_dec_images[byte] ^ RR_DEC_INVERT;
}

/* Copies a byte and returns its check byte. */
RR_INLINE uint8_t copy_byte(uint8_t *to, const uint8_t *from)
{
    const uint8_t byte = (uint8_t)rr_loaded_once(*from);

    *to = byte;
    return check_of(byte);
}

static void encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes)
{
    size_t i = RR_HAS_AVX2() ? rr_avx2_dec_encode(data, check, from, bytes) : 0;

    for (; i < bytes; i++)
        check[i] = copy_byte(data + i, from + i);
}

static size_t decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes)
{
    size_t i = RR_HAS_AVX2() ? rr_avx2_dec_decode(to, data, check, bytes) : 0;

    while (i < bytes && copy_byte(to + i, data + i) == check[i])
        i++;
    return i;
}

/* Tries each way to flip up to two data bits; bit 8 stands for none. */
static bool correct(uint8_t *data, uint8_t *check)
{
    for (unsigned first = 0; first <= 8; first++) {
        for (unsigned second = first; second <= 8; second++) {
            const uint8_t flips = (uint8_t)(1U << first | 1U << second);
            const uint8_t byte = *data ^ flips;

            if (rr_popcount(flips) + rr_popcount(check_of(byte) ^ *check) <= CORRECTS) {
                *data = byte;
                *check = check_of(byte);
                return true;
            }
        }
    }
    return false;
}

const struct rr_code rr_code_dec = {
    .check_size = 1,
    .planes = 2,
    .misses_wipes = true,
    .poison = {0xde, 0x5f},
    .encode = encode,
    .decode = decode,
    .correct = correct,
};
