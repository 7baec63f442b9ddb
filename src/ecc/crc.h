/*
 * The crc code: one little-endian 64-bit check word for each 64-byte line.
 *
 *     63                          32 31                           0
 *     +-----------------------------+------------------------------+
 *     | the line's standard CRC32C  | XOR of its 16 32-bit words   |
 *     +-----------------------------+------------------------------+
 *
 * It corrects any two flips, or a burst of up to 16 bits in the line, and never miscorrects three
 * flips. The inversions of the standard CRC keep all zeros and all ones invalid.
 */
#ifndef RR_ECC_CRC_H
#define RR_ECC_CRC_H

#include "ecc/code.h"
#include "ecc/crc32c.h"

enum {
    RR_CRC_LINE_SHIFT = 6,
    RR_CRC_LINE = 1 << RR_CRC_LINE_SHIFT,
    RR_CRC_CHECK = 8
};

/* The members of rr_code_crc, as code.h describes them. */
void rr_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines);
size_t rr_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines);
bool rr_crc_correct(uint8_t *data, uint8_t *check);

typedef uint32_t rr_crc_quarter_t __attribute__((vector_size(RR_CRC_LINE / 4)));

/* The check word of a private `line` whose words have the XOR `parity`. `hw` is a constant
 * that says whether the processor has the instruction. */
RR_INLINE uint64_t rr_crc_check_word(const uint8_t *line, uint32_t parity, bool hw)
{
    uint64_t crc = UINT32_MAX;

#pragma GCC unroll 8
    for (size_t i = 0; i < RR_CRC_LINE; i += sizeof(uint64_t))
        crc = hw ? rr_crc32c_hw_at(crc, line + i)
                 : rr_crc32c_sw((uint32_t)crc, rr_load_le64(line + i));
    return ~crc << 32 | parity;
}

/* Copies a line and returns the XOR of its words. The caller takes the CRC of whichever side is
 * private, so that a flip in the other can never become part of the data. */
RR_INLINE uint32_t rr_crc_copy_line(uint8_t *to, const uint8_t *from)
{
    rr_crc_quarter_t sum = {0};

#pragma GCC unroll 4
    for (size_t i = 0; i < RR_CRC_LINE; i += sizeof sum) {
        rr_crc_quarter_t quarter;

        __builtin_memcpy(&quarter, from + i, sizeof quarter);
        __builtin_memcpy(to + i, &quarter, sizeof quarter);
        sum ^= quarter;
    }
    /* What follows must read the copy, though the compiler knows it to equal the original. */
    __asm__("" : "+m"(*(uint8_t(*)[RR_CRC_LINE])to));
    sum ^= (rr_crc_quarter_t){sum[2], sum[3], sum[0], sum[1]};
    sum ^= (rr_crc_quarter_t){sum[1], sum[0], sum[3], sum[2]};
    return rr_le32(sum[0]);
}

RR_INLINE void rr_crc_encode_line(uint8_t *data, uint8_t *check, const uint8_t *from, bool hw)
{
    rr_store_le64(check, rr_crc_check_word(from, rr_crc_copy_line(data, from), hw));
}

/* The check word of the line as copied, XOR the stored one: 0 if the copy is valid. */
RR_INLINE uint64_t rr_crc_decode_line(uint8_t *to, const uint8_t *data, const uint8_t *check,
                                      bool hw)
{
    return rr_crc_check_word(to, rr_crc_copy_line(to, data), hw) ^ rr_load_le64(check);
}

#endif
