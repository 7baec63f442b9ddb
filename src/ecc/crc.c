/* Encodes and decodes runs of lines under the crc code, on the best path. */
#include "ecc/crc.h"

#include "ecc/avx2.h"

RR_INLINE void encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines, bool hard)
{
    for (size_t i = 0; i < lines; i++)
        rr_crc_encode_line(data + i * RR_CRC_LINE, check + i * RR_CRC_CHECK, from + i * RR_CRC_LINE,
                           hard);
}

RR_INLINE size_t decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines,
                        bool hard)
{
    size_t i = 0;

    while (i < lines && rr_crc_decode_line(to + i * RR_CRC_LINE, data + i * RR_CRC_LINE,
                                           check + i * RR_CRC_CHECK, hard) == 0)
        i++;
    return i;
}

void rr_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines)
{
    if (RR_HAS_AVX2())
        rr_avx2_crc_encode(data, check, from, lines);
    else if (rr_cpu_has_crc())
        encode(data, check, from, lines, true);
    else
        encode(data, check, from, lines, false);
}

size_t rr_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines)
{
    if (RR_HAS_AVX2())
        return rr_avx2_crc_decode(to, data, check, lines);
    return rr_cpu_has_crc() ? decode(to, data, check, lines, true)
                            : decode(to, data, check, lines, false);
}

const struct rr_code rr_code_crc = {
    .unit_shift = RR_CRC_LINE_SHIFT,
    .check_size = RR_CRC_CHECK,
    .planes = 2,
    .encode = rr_crc_encode,
    .decode = rr_crc_decode,
    .correct = rr_crc_correct,
};
