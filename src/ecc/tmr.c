/*
 * The tmr code: three copies, and a vote on each byte.  Three different bytes are refused, where a
 * vote on each bit would always name a winner, right or wrong.
 */
#include "ecc/bytes.h"
#include "ecc/code.h"
#include "ecc/vector.h"

enum {
    WORD = sizeof(uint64_t)
};

static void encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes)
{
    uint8_t *const third = check + (check - data);
    size_t i = RR_HAS_AVX2() ? rr_avx2_tmr_encode(data, check, from, bytes) : 0;

    for (; i + WORD <= bytes; i += WORD) {
        const uint64_t word = rr_loaded_once(rr_load_le64(from + i));

        rr_store_le64(data + i, word);
        rr_store_le64(check + i, word);
        rr_store_le64(third + i, word);
    }
    for (; i < bytes; i++)
        data[i] = check[i] = third[i] = (uint8_t)rr_loaded_once(from[i]);
}

static size_t decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes)
{
    const uint8_t *const third = check + (check - data);
    size_t i = RR_HAS_AVX2() ? rr_avx2_tmr_decode(to, data, check, bytes) : 0;

    for (; i + WORD <= bytes; i += WORD) {
        const uint64_t word = rr_loaded_once(rr_load_le64(data + i));

        if (word != rr_load_le64(check + i) || word != rr_load_le64(third + i))
            break;
        rr_store_le64(to + i, word);
    }
    for (; i < bytes; i++) {
        const uint8_t byte = (uint8_t)rr_loaded_once(data[i]);

        if (byte != check[i] || byte != third[i])
            break;
        to[i] = byte;
    }
    return i;
}

static bool correct(uint8_t *data, uint8_t *check)
{
    uint8_t *const third = check + (check - data);

    if (*data == *check || *data == *third)
        *check = *third = *data;
    else if (*check == *third)
        *data = *check;
    else
        return false;
    return true;
}

const struct rr_code rr_code_tmr = {
    .check_size = 1,
    .planes = 3,
    .encode = encode,
    .decode = decode,
    .correct = correct,
};
