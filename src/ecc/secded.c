/* The secded code: a check byte for each 8-byte word, which corrects one flip and detects two. */
#include "ecc/code.h"
#include "ecc/vector.h"
#include "ecc/word.h"

enum {
    WORD_SHIFT = 3,
    WORD = 1 << WORD_SHIFT
};

const uint32_t rr_secded_images[] = RR_TABLE_OF(RR_BYTE_TABLE, RR_SECDED_LOW, RR_SECDED_HIGH);
const uint8_t rr_secded_carries[] =
    RR_TABLE_OF(RR_BYTE_TABLE, RR_SECDED_CARRY_LOW, RR_SECDED_CARRY_HIGH);

/* Copies a word and returns its check byte. */
RR_INLINE uint8_t copy_word(uint8_t *to, const uint8_t *from)
{
    const uint64_t word = rr_loaded_once(rr_load_le64(from));

    rr_store_le64(to, word);
    return rr_secded_check(word);
}

static void encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t words)
{
    size_t i = RR_HAS_AVX2() ? rr_avx2_secded_encode(data, check, from, words) : 0;

    for (; i < words; i++)
        check[i] = copy_word(data + i * WORD, from + i * WORD);
}

static size_t decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t words)
{
    size_t i = RR_HAS_AVX2() ? rr_avx2_secded_decode(to, data, check, words) : 0;

    while (i < words && copy_word(to + i * WORD, data + i * WORD) == check[i])
        i++;
    return i;
}

static bool correct(uint8_t *data, uint8_t *check)
{
    const uint64_t word = rr_load_le64(data);
    const uint8_t expected = rr_secded_check(word);

    if (rr_one_bit_or_none(expected ^ *check)) {
        *check = expected;
        return true;
    }
    for (uint64_t flip = 1; flip != 0; flip <<= 1) {
        if (rr_secded_check(word ^ flip) == *check) {
            rr_store_le64(data, word ^ flip);
            return true;
        }
    }
    return false;
}

const uint8_t rr_secded_second_poison[] = {0xdf, 0x9d};

const struct rr_code rr_code_secded = {
    .unit_shift = WORD_SHIFT,
    .check_size = 1,
    .planes = 2,
    .misses_tears = true, /* once in 256 */
    .misses_wipes = true,
    .poison = {0xde, 0xce},
    .encode = encode,
    .decode = decode,
    .correct = correct,
};
