/* Loads and stores at any alignment, in the one byte order that the codes use on every machine. */
#ifndef RR_ECC_BYTES_H
#define RR_ECC_BYTES_H

#include "os/compiler.h"

/* These two convert either way between this machine's order and little-endian. */
RR_INLINE uint64_t rr_le64(uint64_t word)
{
    return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
}

RR_INLINE uint32_t rr_le32(uint32_t word)
{
    return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap32(word);
}

RR_INLINE uint64_t rr_load_le64(const uint8_t *from)
{
    uint64_t word;

    __builtin_memcpy(&word, from, sizeof word);
    return rr_le64(word);
}

RR_INLINE void rr_store_le64(uint8_t *to, uint64_t word)
{
    word = rr_le64(word);
    __builtin_memcpy(to, &word, sizeof word);
}

/* An optimisation barrier for `word`. Memory may flip between two loads, so the compiler must not
 * load a value once to check it and again to use it. */
RR_INLINE uint64_t rr_loaded_once(uint64_t word)
{
    __asm__("" : "+r"(word));
    return word;
}

/* Whether at most one bit is set. */
RR_INLINE bool rr_one_bit_or_none(uint64_t bits)
{
    return (bits & (bits - 1)) == 0;
}

/* Not the builtin, which calls the compiler's run-time library on some targets. */
RR_INLINE unsigned rr_popcount(uint64_t bits)
{
    unsigned weight = 0;

    for (; bits != 0; bits &= bits - 1)
        weight++;
    return weight;
}

#endif
