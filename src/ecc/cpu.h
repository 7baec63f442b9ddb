/*
 * The run-time choice between the portable code and the processor's own instructions. Every path
 * produces the same bits, so the choice may be made late, or changed, while other threads run.
 */
#ifndef RR_ECC_CPU_H
#define RR_ECC_CPU_H

#include "os/compiler.h"

#include <stdatomic.h>

/* Each path has all that the ones before it have. */
enum rr_path {
    RR_PATH_PORTABLE,
    RR_PATH_CRC,     /* SSE4.2, or the CRC32 extension of aarch64 */
    RR_PATH_AVX2,    /* x86-64 only */
    RR_PATH_FOLDING, /* the same and PCLMULQDQ; chosen only where the CRC instruction is slow */
    RR_PATH_AVX512,  /* x86-64 only, with BW, VBMI and GFNI */
    RR_PATH_COUNT
};

/* Private to this header and cpu.c. Two bits for each path, both set if it is not to be used. So a
 * flip may disable a path, but never enables one that the processor lacks. */
extern RR_HIDDEN atomic_uint rr_cpu_disabled;

/*
 * Chooses the best path, once, and again if the choice has a flipped bit; until
 * then the portable one is in use. Needs no constructor, allocates nothing and makes no system
 * call.
 */
void rr_cpu_detect(void);

/* Uses `path` from now on, or returns false if the processor lacks it. */
bool rr_cpu_force(enum rr_path path);

/* Detects, and names the path in use, such as "portable" or "avx2". */
const char *rr_cpu_path_name(void);

/*
 * Writes back and evicts the cache line of `address`, where the processor
 * allows that, so that the next load reads the memory cells themselves.
 */
void rr_cpu_flush(const void *address);

/* Whether the instructions that a path adds to the one before it may be used. */
RR_INLINE bool rr_cpu_has(enum rr_path path)
{
    /* Relaxed: any value ever stored is right, and it guards no other data. */
    return (atomic_load_explicit(&rr_cpu_disabled, memory_order_relaxed) & 3U << 2 * path) == 0;
}

RR_INLINE bool rr_cpu_has_crc(void)
{
    return rr_cpu_has(RR_PATH_CRC);
}

#endif
