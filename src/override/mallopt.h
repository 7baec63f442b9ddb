/* glibc's settings for its malloc, as far as they have a meaning here. */
#ifndef RR_OVERRIDE_MALLOPT_H
#define RR_OVERRIDE_MALLOPT_H

#include "os/compiler.h"

/* The parameters of mallopt(3), which musl's headers lack. */
enum {
    RR_M_TRIM_THRESHOLD = -1,
    RR_M_TOP_PAD = -2,
    RR_M_MMAP_THRESHOLD = -3,
    RR_M_MMAP_MAX = -4,
    RR_M_PERTURB = -6
};

/* False for a setting that is not supported, and that the program may depend on. */
bool rr_mallopt(int parameter, size_t value);

#endif
