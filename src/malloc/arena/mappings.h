/* Huge blocks, each in a mapping of its own. Sizes are multiples of the system's page. These calls
 * update the page map. */
#ifndef RR_MALLOC_ARENA_MAPPINGS_H
#define RR_MALLOC_ARENA_MAPPINGS_H

#include "malloc/arena/run.h"

/* A zeroed block, or NULL. */
rr_run_t *rr_mapping_alloc(size_t size, size_t alignment);

void rr_mapping_free(rr_run_t *run);

/* Resizes a block without copying, perhaps to another address; false leaves it as it was. */
bool rr_mapping_resize(rr_run_t *run, size_t size);

#endif
