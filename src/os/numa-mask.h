/* A set of CPUs or of nodes, in the kernel's form. cpu_set_t would stop at 1,024. */
#ifndef RR_OS_NUMA_MASK_H
#define RR_OS_NUMA_MASK_H

#include "os/numa.h"

#include <limits.h>

enum {
    RR_MASK_WORD_BITS = sizeof(unsigned long) * CHAR_BIT
};

typedef struct {
    unsigned long words[RR_MAX_CPUS / RR_MASK_WORD_BITS];
} rr_mask_t;

RR_INLINE void rr_mask_add(rr_mask_t *mask, int member)
{
    mask->words[member / RR_MASK_WORD_BITS] |= 1UL << member % RR_MASK_WORD_BITS;
}

RR_INLINE bool rr_mask_has(const rr_mask_t *mask, int member)
{
    return (mask->words[member / RR_MASK_WORD_BITS] >> member % RR_MASK_WORD_BITS & 1) != 0;
}

#endif
