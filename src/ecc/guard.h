/* The guarded word: a 40-bit payload and its check in 64 bits, stored and loaded at once.
 *
 *     word = payload * MULTIPLIER + offset + SALT      (modulo 2^64)
 *
 * where `offset` is the word's own place. Multiplying by the inverse undoes this, and turns any
 * error into a payload far out of range. So one comparison checks both the word and the caller's
 * own bound, and no processor needs a special instruction.
 *
 * The test suite proves by enumeration, for every payload and offset, that two valid words differ
 * in at least five bits, and that no burst of up to 16 bits passes for a valid word or for one
 * flip. A copy of a word is not valid within 38 MiB of its place. In the first 4 MiB, all zeros or
 * all ones pass for neither; further on they count as noise, which is valid once in 2^24. */
#ifndef RR_ECC_GUARD_H
#define RR_ECC_GUARD_H

#include "os/compiler.h"

/* Payloads are below this. */
#define RR_GUARD_LIMIT (UINT64_C(1) << 40)

/* These three are part of the store's file format. */
#define RR_GUARD_MULTIPLIER UINT64_C(0x60F551C3644CEAB1)
#define RR_GUARD_INVERSE    UINT64_C(0x04FA0EA61AF91E51)
#define RR_GUARD_SALT       UINT64_C(12)

RR_INLINE uint64_t rr_guard_encode(uint64_t payload, uint64_t offset)
{
    return payload * RR_GUARD_MULTIPLIER + offset + RR_GUARD_SALT;
}

/* The payload; or RR_GUARD_LIMIT or more, if the word is not valid at `offset`. */
RR_INLINE uint64_t rr_guard_decode(uint64_t word, uint64_t offset)
{
    return (word - offset - RR_GUARD_SALT) * RR_GUARD_INVERSE;
}

/* The same, seeing through one flipped bit. */
__attribute__((const)) uint64_t rr_guard_correct(uint64_t word, uint64_t offset);

#endif
