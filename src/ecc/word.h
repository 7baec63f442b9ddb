/* The check bytes of eight bytes of data, under secded, dec and tmr. Words are little-endian. */
#ifndef RR_ECC_WORD_H
#define RR_ECC_WORD_H

#include "ecc/bytes.h"
#include "ecc/columns.h"

#define RR_EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

/* The first has wide entries, which an instruction can take straight from memory. */
extern RR_HIDDEN const uint32_t rr_secded_images[UINT8_MAX + 1];
extern RR_HIDDEN const uint8_t rr_secded_carries[UINT8_MAX + 1];
extern RR_HIDDEN const uint8_t rr_dec_images[UINT8_MAX + 1];

RR_INLINE uint8_t rr_secded_check(uint64_t word)
{
    uint32_t sum = 0;

#pragma GCC unroll 8
    for (unsigned i = 0; i < sizeof word; i++) {
        word = word << 8 | word >> 56; /* the last byte first */
        sum = sum << 1 ^ rr_secded_images[(uint8_t)word];
    }
    return (uint8_t)(sum ^ rr_secded_carries[sum >> 8] ^ RR_SECDED_INVERT);
}

RR_INLINE uint64_t rr_dec_checks(uint64_t word)
{
    uint64_t images = 0;

#pragma GCC unroll 8
    for (unsigned i = 0; i < sizeof word; i++)
        images |= (uint64_t)rr_dec_images[(uint8_t)(word >> (8 * i))] << (8 * i);
    return images ^ RR_EACH_BYTE(RR_DEC_INVERT);
}

/* Makes the next copy from the one before: each byte is rotated right by a bit, and half inverted.
 * So a wipe, or a fault in the same bit of each page, never makes two copies agree on a wrong
 * value. */
RR_INLINE uint64_t rr_tmr_next_copy(uint64_t word)
{
    return ((word >> 1 & RR_EACH_BYTE(0x7f)) | (word << 7 & RR_EACH_BYTE(0x80))) ^
           RR_EACH_BYTE(RR_TMR_INVERT);
}

#endif
