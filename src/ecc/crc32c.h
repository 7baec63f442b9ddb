/*
 * One step of CRC32C (Castagnoli) over a 64-bit word, least significant byte
 * first, with no inversion before or after: what the instructions compute.
 */
#ifndef RR_ECC_CRC32C_H
#define RR_ECC_CRC32C_H

#include "ecc/bytes.h"
#include "ecc/cpu.h"

__attribute__((const)) uint32_t rr_crc32c_sw(uint32_t crc, uint64_t word);

/*
 * rr_crc32c_hw() may run only where rr_cpu_has_crc(). It is assembly so
 * that it inlines into code built for any processor, and volatile so that it
 * is never hoisted above that test. rr_crc32c_hw_at() takes its word from memory.
 */
#if defined(__x86_64__)

RR_INLINE uint32_t rr_crc32c_hw(uint32_t crc, uint64_t word)
{
    uint64_t wide = crc;

    __asm__ volatile("crc32q %1, %0" : "+r"(wide) : "r"(word));
    if (wide > UINT32_MAX)
        __builtin_unreachable(); /* spares a zero extension between steps */
    return (uint32_t)wide;
}

RR_INLINE uint64_t rr_crc32c_hw_at(uint64_t crc, const uint8_t *word)
{
    __asm__ volatile("crc32q %1, %0" : "+r"(crc) : "m"(*(const uint8_t(*)[8])word));
    return crc;
}

#elif defined(__aarch64__)

RR_INLINE uint32_t rr_crc32c_hw(uint32_t crc, uint64_t word)
{
    __asm__ volatile(".arch_extension crc\n\tcrc32cx %w0, %w0, %x1" : "+r"(crc) : "r"(word));
    return crc;
}

#else

RR_INLINE uint32_t rr_crc32c_hw(uint32_t crc, uint64_t word)
{
    return rr_crc32c_sw(crc, word);
}

#endif

#if !defined(__x86_64__)

RR_INLINE uint64_t rr_crc32c_hw_at(uint64_t crc, const uint8_t *word)
{
    return rr_crc32c_hw((uint32_t)crc, rr_load_le64(word));
}

#endif

RR_INLINE uint32_t rr_crc32c_word(uint32_t crc, uint64_t word)
{
    return RR_LIKELY(rr_cpu_has_crc()) ? rr_crc32c_hw(crc, word) : rr_crc32c_sw(crc, word);
}

#endif
