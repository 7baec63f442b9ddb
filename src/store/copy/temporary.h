/* A temporary copy of a store, and how it reaches its destination. */
#ifndef RR_STORE_TEMPORARY_H
#define RR_STORE_TEMPORARY_H

#include "store/base/view.h"

/* Sets the size of the copy's file, and maps it. */
int rr_temporary_resize(rr_store_t *temporary, uint64_t size);

/* Corrects and checks the whole copy, zeroes its unused bytes, and syncs it. */
int rr_temporary_finish(rr_store_t *temporary);

/* rr_destination_replace. Every read that a live reader of `old` starts afterwards gives ESTALE. */
int rr_temporary_replace(rr_store_t *temporary, const char *path, const rr_file_t *old);

/* Writes a finished copy into an existing file: EBUSY if anyone but a live reader has that open. An
 * error before the first write leaves the contents unchanged. From that write until the last, every
 * release refuses to open the file. */
int rr_temporary_overwrite(rr_store_t *temporary, rr_file_t *file);

#endif
