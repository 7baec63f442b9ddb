/*
 * The tmr code: three copies, and a vote on each byte. If all three differ, it accepts the bitwise
 * majority only if each copy is within one flip of it: a plain bitwise vote would always produce a
 * result, right or wrong.
 */
#include "ecc/code.h"
#include "ecc/vector.h"
#include "ecc/word.h"

enum {
    WORD = sizeof(uint64_t)
};

RR_INLINE uint8_t next_copy(uint8_t byte)
{
    return (uint8_t)rr_tmr_next_copy(byte);
}

static uint8_t previous_copy(uint8_t byte)
{
    byte ^= RR_TMR_INVERT;
    return (uint8_t)(byte << 1 | byte >> 7);
}

static void encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes)
{
    uint8_t *const third = check + (check - data);
    size_t i = RR_HAS_AVX2() ? rr_avx2_tmr_encode(data, check, from, bytes) : 0;

    for (; i + WORD <= bytes; i += WORD) {
        const uint64_t word = rr_loaded_once(rr_load_le64(from + i));

        rr_store_le64(data + i, word);
        rr_store_le64(check + i, rr_tmr_next_copy(word));
        rr_store_le64(third + i, rr_tmr_next_copy(rr_tmr_next_copy(word)));
    }
    for (; i < bytes; i++) {
        const uint8_t byte = (uint8_t)rr_loaded_once(from[i]);

        data[i] = byte;
        check[i] = next_copy(byte);
        third[i] = next_copy(next_copy(byte));
    }
}

static size_t decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes)
{
    const uint8_t *const third = check + (check - data);
    size_t i = RR_HAS_AVX2() ? rr_avx2_tmr_decode(to, data, check, bytes) : 0;

    for (; i + WORD <= bytes; i += WORD) {
        const uint64_t word = rr_loaded_once(rr_load_le64(data + i));

        if (rr_tmr_next_copy(word) != rr_load_le64(check + i) ||
            rr_tmr_next_copy(rr_tmr_next_copy(word)) != rr_load_le64(third + i))
            break;
        rr_store_le64(to + i, word);
    }
    for (; i < bytes; i++) {
        const uint8_t byte = (uint8_t)rr_loaded_once(data[i]);

        if (next_copy(byte) != check[i] || next_copy(next_copy(byte)) != third[i])
            break;
        to[i] = byte;
    }
    return i;
}

static bool correct(uint8_t *data, uint8_t *check)
{
    uint8_t *const third = check + (check - data);
    const uint8_t a = *data, b = previous_copy(*check), c = previous_copy(previous_copy(*third));
    const uint8_t majority = (uint8_t)rr_majority(a, b, c);

    if (a != b && a != c && b != c &&
        !(rr_one_bit_or_none(a ^ majority) && rr_one_bit_or_none(b ^ majority) &&
          rr_one_bit_or_none(c ^ majority)))
        return false;
    *data = majority;
    *check = next_copy(majority);
    *third = next_copy(next_copy(majority));
    return true;
}

const struct rr_code rr_code_tmr = {
    .check_size = 1,
    .planes = 3,
    .poison = {0xde, 0xad, 0xd0},
    .encode = encode,
    .decode = decode,
    .correct = correct,
};
