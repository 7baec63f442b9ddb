/* Encodes and decodes runs of lines under the crc code, on the best path. */
#include "ecc/crc.h"

#include "ecc/vector.h"

void rr_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines)
{
    size_t i = 0;

    if (RR_HAS_AVX512())
        i = rr_avx512_crc_encode(data, check, from, lines);
    else if (RR_HAS_AVX2())
        i = rr_avx2_crc_encode(data, check, from, lines);
    for (; i < lines; i++) {
        const size_t at = i * RR_CRC_LINE;

        if (rr_cpu_has_crc())
            rr_crc_encode_line(data + at, check + i * RR_CRC_CHECK, from + at, true);
        else
            rr_crc_encode_line(data + at, check + i * RR_CRC_CHECK, from + at, false);
    }
}

size_t rr_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines)
{
    size_t i = 0;

    if (RR_HAS_AVX512())
        i = rr_avx512_crc_decode(to, data, check, lines);
    else if (RR_HAS_AVX2())
        i = rr_avx2_crc_decode(to, data, check, lines);
    for (; i < lines; i++) {
        const size_t at = i * RR_CRC_LINE;
        const uint64_t syndrome =
            rr_cpu_has_crc()
                ? rr_crc_decode_line(to + at, data + at, check + i * RR_CRC_CHECK, true)
                : rr_crc_decode_line(to + at, data + at, check + i * RR_CRC_CHECK, false);

        if (syndrome != 0)
            break;
    }
    return i;
}

const struct rr_code rr_code_crc = {
    .unit_shift = RR_CRC_LINE_SHIFT,
    .check_size = RR_CRC_CHECK,
    .planes = 2,
    .poison = {0xde, 0xad},
    .encode = rr_crc_encode,
    .decode = rr_crc_decode,
    .correct = rr_crc_correct,
};
