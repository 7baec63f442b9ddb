/* Opening and closing a store that has no handle. Cancellation is the caller's to defer. */
#ifndef RR_STORE_OPEN_H
#define RR_STORE_OPEN_H

#include "store/base/view.h"

/* 0, or EINVAL or EFBIG for a size that no store may have. */
int rr_store_judge_size(uint64_t size);

int rr_store_attach(rr_store_t *store, const char *path, unsigned flags);

/* Syncs a writer's changes and retires the log. */
int rr_store_settle(rr_store_t *store);

/* Closes the file. After a failed sync, it leaves all pages for the kernel to write again. */
void rr_store_detach(rr_store_t *store);

#endif
