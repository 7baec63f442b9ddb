/* The vote among three copies of a value. Freestanding code may include it. */
#ifndef RR_OS_MAJORITY_H
#define RR_OS_MAJORITY_H

#include "os/compiler.h"

/* Each bit of the result is the one that at least two copies have. */
RR_INLINE uint64_t rr_majority(uint64_t a, uint64_t b, uint64_t c)
{
    return (a & b) | (c & (a | b));
}

#endif
