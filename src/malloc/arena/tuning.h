/* What the program has asked of the arena, through RRMM_OPTIONS and mallopt. */
#ifndef RR_MALLOC_ARENA_TUNING_H
#define RR_MALLOC_ARENA_TUNING_H

#include "os/compiler.h"

#include <stdatomic.h>

typedef struct {
    /* Set at start-up. */
    bool huge_spans; /* huge pages for the spans of a large heap */
    bool huge_all;   /* huge pages wherever the kernel will give them */
    /* Set at any time. Relaxed: each stands alone, and is only ever a reason to keep more. */
    _Atomic size_t trim_threshold; /* idle bytes that stay; SIZE_MAX if nothing is to go back */
    _Atomic size_t top_pad;        /* the same, and spare bytes to add when the arena grows */
    _Atomic size_t mmap_threshold; /* a smaller block never gets a mapping of its own */
    _Atomic bool no_mappings;      /* nor does any other */
} rr_tuning_t;

extern RR_HIDDEN rr_tuning_t rr_tuning;

#endif
