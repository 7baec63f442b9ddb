/* The arena's settings, from RRMM_OPTIONS and mallopt. */
#ifndef RR_MALLOC_ARENA_TUNING_H
#define RR_MALLOC_ARENA_TUNING_H

#include "os/compiler.h"

#include <stdatomic.h>

typedef struct {
    /* Set at start-up. */
    bool huge_spans; /* huge pages for the spans of a large heap */
    bool huge_all;   /* huge pages wherever the kernel will give them */
    /* Set at any time. Relaxed: they are independent, and can only make the arena retain more. */
    _Atomic size_t trim_threshold; /* dirty bytes to retain; SIZE_MAX to retain all */
    _Atomic size_t top_pad;        /* the same, and extra bytes to map when the arena grows */
    _Atomic size_t mmap_threshold; /* a smaller block never gets a mapping of its own */
    _Atomic bool no_mappings;      /* no block gets a mapping of its own */
} rr_tuning_t;

extern RR_HIDDEN rr_tuning_t rr_tuning;

#endif
