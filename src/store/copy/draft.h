/* A copy of a store that has no name yet, and its way to a destination. */
#ifndef RR_STORE_DRAFT_H
#define RR_STORE_DRAFT_H

#include "store/base/view.h"

/* Gives a draft's file that size, and maps it. */
int rr_draft_resize(rr_store_t *draft, uint64_t size);

/* Corrects and checks all of a draft, zeroes the bytes that mean nothing, and syncs it. */
int rr_draft_finish(rr_store_t *draft);

/* rr_destination_replace. Every read that a live reader of `old` starts afterwards gives ESTALE. */
int rr_draft_replace(rr_store_t *draft, const char *path, const rr_file_t *old);

/* Writes a finished draft into a file that exists: EBUSY if anyone but a live reader has that open.
 * An error that comes before the first write leaves the contents as they were. From that write to
 * the last, the file is no store that any release opens. */
int rr_draft_overwrite(rr_store_t *draft, rr_file_t *file);

#endif
