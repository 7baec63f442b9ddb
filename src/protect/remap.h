/* mremap(2) for a range that write tracking may have split into several mappings. The kernel
 * refuses such a range, though it would have been one mapping otherwise. No call allocates. */
#ifndef RR_PROTECT_REMAP_H
#define RR_PROTECT_REMAP_H

#include "os/raw-calls.h"

/* Calls `remap` for the whole range if that is one mapping, and otherwise for each piece. */
void *rr_remap_in_pieces(const rr_remap_t *request, rr_remap_fn *remap);

#endif
