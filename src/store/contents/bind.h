/* The steps from which changes to objects are built. */
#ifndef RR_STORE_BIND_H
#define RR_STORE_BIND_H

#include "store/contents/index.h"

/* A new entry with that name and no data block yet, or 0 if there is no room. */
uint64_t rr_entry_new(rr_store_view_t *view, const rr_name_t *name);

/* Removes an entry from the index and the object count. The caller frees its blocks. */
void rr_entry_drop(rr_store_view_t *view, uint64_t entry);

/* Labels a data block with its kind and its owner. */
void rr_data_set_owner(rr_store_view_t *view, rr_object_t object, const rr_name_t *name);

/* Frees a data block, unless it is lost. */
void rr_data_free(rr_store_view_t *view, uint64_t data);

/* Whether the entry, which may be 0, has exactly this value. */
bool rr_entry_has_value(rr_store_view_t *view, uint64_t entry, const void *bytes, size_t size);

/* Binds an object to `name`, whose entry is `entry` or 0: returns 0, EEXIST, ENOSPC or EBADMSG. It
 * allocates the data block if `object` has none. The caller frees the block `*old` after the
 * change's last allocation, so that no new body overwrites an old one. */
int rr_bind(rr_store_view_t *view, const rr_name_t *name, uint64_t entry, rr_object_t *object,
            size_t size, uint64_t *old);

#endif
