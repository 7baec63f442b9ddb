/* The guarded word: a 40-bit payload under an arithmetic (AN) code, in one atomic 64-bit word.
 *
 *     word = payload * MULTIPLIER + offset + SALT      (modulo 2^64)
 *
 * where `offset` is the word's own position in its heap or file. Multiplying by the inverse undoes
 * this, and turns any error into a payload far out of range. So one comparison checks both the word
 * and the caller's own bound, and no processor needs a special instruction.
 *
 * The test suite proves by enumeration, for every payload and offset, that two valid words differ
 * in at least five bits, and that no burst of up to 16 bits looks like a valid word or like one
 * flip. A copy of a word is not valid within 38 MiB of the original, though at a distance of a
 * power of two it may look like one flip. In the first 4 MiB, all zeros or all ones look like
 * neither; further on they are like random words, of which 1 in 2^24 is valid. */
#ifndef RR_ECC_GUARD_H
#define RR_ECC_GUARD_H

#include "os/compiler.h"

#include <stdatomic.h>

/* Payloads are below this. */
#define RR_GUARD_LIMIT (UINT64_C(1) << 40)

/* These three are part of the store's file format. */
#define RR_GUARD_MULTIPLIER UINT64_C(0x60F551C3644CEAB1)
#define RR_GUARD_INVERSE    UINT64_C(0x04FA0EA61AF91E51)
#define RR_GUARD_SALT       UINT64_C(12)

/* The payload; or RR_GUARD_LIMIT or more, if the word is not valid at `offset`. */
RR_INLINE uint64_t rr_guard_decode(uint64_t word, uint64_t offset)
{
    return (word - offset - RR_GUARD_SALT) * RR_GUARD_INVERSE;
}

/* The same, correcting one flipped bit. */
__attribute__((const)) uint64_t rr_guard_correct(uint64_t word, uint64_t offset);

RR_INLINE uint64_t rr_guard_encode(uint64_t payload, uint64_t offset)
{
    return payload * RR_GUARD_MULTIPLIER + offset + RR_GUARD_SALT;
}

RR_INLINE _Atomic uint64_t *rr_guard_word(const void *base, uint64_t offset)
{
    return (_Atomic uint64_t *)(void *)((unsigned char *)base + (size_t)offset);
}

/* rr_guard_load decodes the word at an offset from `base`, and rr_guard_store encodes one there,
 * each with a single relaxed access.
 *
 * x86-64 has few registers and no multiplication by a 64-bit immediate. Compilers take up to eight
 * instructions a word, and then spill the addresses that they meant to reuse; these take three.
 * Sanitizers cannot see into assembly, so they get the portable form. */
#if defined(__x86_64__) && defined(__LP64__) && !defined(__SANITIZE_ADDRESS__) &&                  \
    !defined(__SANITIZE_THREAD__)

RR_INLINE uint64_t rr_guard_load(const void *base, uint64_t offset)
{
    static const uint64_t minus_inverse = -RR_GUARD_INVERSE;
    uint64_t payload = offset + RR_GUARD_SALT;

    if (__builtin_constant_p(offset))
        __asm__ volatile("subq %1, %0\n\timulq %2, %0"
                         : "+&r"(payload)
                         : "m"(*rr_guard_word(base, offset)), "m"(minus_inverse));
    else
        __asm__ volatile("leaq %c4(%2), %0\n\tsubq (%1,%2), %0\n\timulq %3, %0"
                         : "=&r"(payload)
                         : "r"(base), "r"(offset), "m"(minus_inverse), "i"(RR_GUARD_SALT)
                         : "memory");
    return payload;
}

RR_INLINE void rr_guard_store(void *base, uint64_t offset, uint64_t payload)
{
    static const uint64_t multiplier = RR_GUARD_MULTIPLIER;

    if (__builtin_constant_p(payload))
        payload *= multiplier;
    else
        __asm__("imulq %1, %0" : "+r"(payload) : "m"(multiplier));
    if (__builtin_constant_p(offset))
        atomic_store_explicit(rr_guard_word(base, offset), payload + offset + RR_GUARD_SALT,
                              memory_order_relaxed);
    else
        __asm__ volatile("leaq %c3(%0,%2), %0\n\tmovq %0, (%1,%2)"
                         : "+&r"(payload)
                         : "r"(base), "r"(offset), "i"(RR_GUARD_SALT)
                         : "memory");
}

#else

RR_INLINE uint64_t rr_guard_load(const void *base, uint64_t offset)
{
    return rr_guard_decode(atomic_load_explicit(rr_guard_word(base, offset), memory_order_relaxed),
                           offset);
}

RR_INLINE void rr_guard_store(void *base, uint64_t offset, uint64_t payload)
{
    atomic_store_explicit(rr_guard_word(base, offset), rr_guard_encode(payload, offset),
                          memory_order_relaxed);
}

#endif

#endif
