/*
 * The vector path of each code, to be called only where RR_HAS_AVX2().  The crc functions are as
 * code.h describes them.  The others take whole vectors only: they return how many units they have
 * done, and leave the rest, with any invalid unit, to the portable path.
 */
#ifndef RR_ECC_AVX2_H
#define RR_ECC_AVX2_H

#include "ecc/cpu.h"

/* A kernel is built without SSE2, and must not touch the vector registers. */
#if defined(__x86_64__) && defined(__SSE2__)
#define RR_BUILD_AVX2 1
#else
#define RR_BUILD_AVX2 0
#endif

/* A macro, so that even an unoptimised build drops calls to functions that are not there. */
#define RR_HAS_AVX2() (RR_BUILD_AVX2 && rr_cpu_path() == RR_PATH_AVX2)

void rr_avx2_crc_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t lines);
size_t rr_avx2_crc_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t lines);

size_t rr_avx2_secded_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t words);
size_t rr_avx2_secded_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t words);

size_t rr_avx2_dec_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes);
size_t rr_avx2_dec_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes);

size_t rr_avx2_tmr_encode(uint8_t *data, uint8_t *check, const uint8_t *from, size_t bytes);
size_t rr_avx2_tmr_decode(uint8_t *to, const uint8_t *data, const uint8_t *check, size_t bytes);

#endif
