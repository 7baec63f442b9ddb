/*
 * The vector paths of the codes, to be called only where the macro below says so. They are as
 * code.h describes, but take whole groups of units only: each returns how many units it has done,
 * and leaves the rest, with any invalid unit, to the path below it.
 */
#ifndef RR_ECC_VECTOR_H
#define RR_ECC_VECTOR_H

#include "ecc/cpu.h"

/* A kernel is built without SSE2, and must not touch the vector registers. */
#if defined(__x86_64__) && defined(__SSE2__)
#define RR_BUILD_VECTORS 1
#else
#define RR_BUILD_VECTORS 0
#endif

/* Macros, so that even an unoptimised build drops calls to functions that are not there. */
#define RR_HAS_AVX2()   (RR_BUILD_VECTORS && rr_cpu_has(RR_PATH_AVX2))
#define RR_HAS_AVX512() (RR_BUILD_VECTORS && rr_cpu_has(RR_PATH_AVX512))

/* Prefetches a line further ahead. The loops are too long for the processor to run far enough ahead
 * by itself, when the data comes from memory. */
RR_INLINE void rr_prefetch_past(const uint8_t *place)
{
    enum {
        DISTANCE = 3072
    };

    __builtin_prefetch((const void *)((uintptr_t)place + DISTANCE));
}

size_t rr_avx512_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines);
size_t rr_avx512_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines);

size_t rr_avx2_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines);
size_t rr_avx2_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines);

size_t rr_avx2_secded_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t words);
size_t rr_avx2_secded_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t words);

size_t rr_avx2_dec_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes);
size_t rr_avx2_dec_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes);

size_t rr_avx2_tmr_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes);
size_t rr_avx2_tmr_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes);

#endif
