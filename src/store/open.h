/* Opening and closing a store that has no handle. The caller disables cancellation. */
#ifndef RR_STORE_OPEN_H
#define RR_STORE_OPEN_H

#include "store/base/view.h"

/* 0, or EINVAL or EFBIG for a size that no store may have. */
int rr_store_validate_size(uint64_t size);

int rr_store_attach(rr_store_t *store, const char *path, unsigned flags);

/* Syncs a writer's changes and checkpoints the log. */
int rr_store_checkpoint(rr_store_t *store);

/* Closes the file. After a failed sync, it dirties every page, so that the kernel writes them
 * again. */
void rr_store_detach(rr_store_t *store);

#endif
