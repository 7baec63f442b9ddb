/* mremap(2) for a range that write tracking may have split into several mappings. The kernel
 * refuses such a range, though it would have been one mapping otherwise. No call allocates. */
#ifndef RR_OS_REMAP_H
#define RR_OS_REMAP_H

#include "os/compiler.h"

typedef struct {
    void *start;
    size_t size, new_size;
    int flags;
    void *new_start;
} rr_remap_t;

/* Returns and sets errno as mremap does. */
typedef void *rr_remap_fn(const rr_remap_t *request);

/* Calls `remap` for the whole range if that is one mapping, and otherwise for each piece. */
void *rr_os_remap_in_pieces(const rr_remap_t *request, rr_remap_fn *remap);

#endif
