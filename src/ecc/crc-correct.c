/*
 * Finds the damage in a line under the crc code. The parity half of the syndrome is the XOR of the
 * errors in all 32-bit words, so it is the error's bit pattern; the CRC half then tells which words
 * hold it. No two correctable errors share a syndrome, so the first match is the answer.
 *
 * The search works on 17 "rows": the 16 words of the line, and the parity word itself, where an
 * error changes no CRC.
 */
#include "ecc/crc.h"

enum {
    WORDS = RR_CRC_LINE / sizeof(uint32_t),
    PARITY_ROW = WORDS,
    ROWS,
    BURST_BITS = 16
};

/* An error: `bits` in each of two rows. Either may be 0. */
struct error {
    unsigned row[2];
    uint32_t bits[2];
};

/* What the error `bits` does to the CRC, in each row. */
static void crc_effects(uint32_t effect[ROWS], uint32_t bits)
{
    effect[PARITY_ROW] = 0;
    effect[WORDS - 1] = rr_crc32c_word(0, (uint64_t)bits << 32);
    effect[WORDS - 2] = rr_crc32c_word(0, bits);
    for (unsigned row = WORDS - 2; row-- > 0;)
        effect[row] = rr_crc32c_word(effect[row + 2], 0);
}

static bool is_burst(uint64_t bits)
{
    /* The quotient by the lowest set bit is small, without a division. */
    return bits != 0 && bits >> BURST_BITS < (bits & -bits);
}

/* One flip in a row, and perhaps another in the stored CRC. */
static bool find_flip(struct error *error, uint32_t parity, uint32_t crc)
{
    uint32_t effect[ROWS];

    crc_effects(effect, parity);
    for (unsigned row = 0; row < ROWS; row++) {
        if (rr_one_bit_or_none(crc ^ effect[row])) {
            *error = (struct error){{row, row}, {parity, 0}};
            return true;
        }
    }
    return false;
}

/* The flips `first` and `second`, each in any row. */
static bool find_pair(struct error *error, uint32_t first, uint32_t second, uint32_t crc)
{
    uint32_t effect[2][ROWS];

    crc_effects(effect[0], first);
    crc_effects(effect[1], second);
    for (unsigned i = 0; i < ROWS; i++) {
        for (unsigned j = 0; j < ROWS; j++) {
            if ((effect[0][i] ^ effect[1][j]) == crc) {
                *error = (struct error){{i, j}, {first, second}};
                return true;
            }
        }
    }
    return false;
}

/* Two flips of the same bit in different rows, which cancel in the parity. */
static bool find_hidden_pair(struct error *error, uint32_t crc)
{
    for (uint32_t bit = 1; bit != 0; bit <<= 1)
        if (find_pair(error, bit, bit, crc))
            return true;
    return false;
}

/* A burst within one word, or from the top of one word into the bottom of the next. */
static bool find_burst(struct error *error, uint32_t parity, uint32_t crc)
{
    const uint32_t tail = is_burst(parity) ? 0 : parity & UINT16_MAX;
    const uint32_t head = parity ^ tail;
    const uint64_t burst = (uint64_t)tail << 32 | head;
    uint32_t effect[2];

    if (!is_burst(burst))
        return false;
    /* Walks from the last row to the first; effect[0] serves even rows and effect[1] odd ones. */
    effect[0] = rr_crc32c_word(0, burst);
    effect[1] = rr_crc32c_word(0, (uint64_t)head << 32);
    for (unsigned row = WORDS; row-- > 0;) {
        const bool last = row == WORDS - 1;

        if (effect[row % 2] == crc && !(last && tail != 0)) {
            *error = (struct error){{row, last ? row : row + 1}, {head, tail}};
            return true;
        }
        effect[row % 2] = rr_crc32c_word(effect[row % 2], last ? tail : 0);
    }
    return false;
}

/* Finds what is wrong with the data; flips in the check word need not be located. A burst in the
 * check word is treated as uncorrectable. Regular data often has a parity of 0, and one such line
 * in 7,000 would look like that burst when wiped. */
static bool find_error(struct error *error, uint64_t syndrome)
{
    const uint32_t parity = (uint32_t)syndrome;
    const uint32_t crc = (uint32_t)(syndrome >> 32);
    const uint32_t others = parity & (parity - 1);

    *error = (struct error){{PARITY_ROW, PARITY_ROW}, {0, 0}};
    if (rr_one_bit_or_none(syndrome & (syndrome - 1)))
        return true;
    if (parity == 0)
        return find_hidden_pair(error, crc);
    if (others == 0)
        return find_flip(error, parity, crc);
    if (rr_one_bit_or_none(others))
        return find_pair(error, parity ^ others, others, crc);
    return find_burst(error, parity, crc);
}

bool rr_crc_correct(uint8_t *data, uint8_t *check)
{
    uint8_t line[RR_CRC_LINE];
    uint8_t found[RR_CRC_CHECK];
    struct error error;

    rr_crc_encode(line, found, data, 1);
    if (!find_error(&error, rr_load_le64(found) ^ rr_load_le64(check)))
        return false;
    for (size_t i = 0; i < RR_COUNT(error.row); i++)
        for (size_t byte = 0; byte < sizeof(uint32_t) && error.row[i] != PARITY_ROW; byte++)
            line[error.row[i] * sizeof(uint32_t) + byte] ^= (uint8_t)(error.bits[i] >> (8 * byte));
    rr_crc_encode(data, check, line, 1);
    return true;
}
