/* The steps that changes to objects are collected from. */
#ifndef RR_STORE_BIND_H
#define RR_STORE_BIND_H

#include "store/contents/index.h"

/* An entry of that name which leads nowhere yet, or 0 if there is no room. */
uint64_t rr_entry_new(rr_store_view_t *view, const rr_name_t *name);

/* Takes an entry out of the index and the count. Its blocks are the caller's to free. */
void rr_entry_drop(rr_store_view_t *view, uint64_t entry);

/* Labels a data block with its kind and its owner. */
void rr_data_give(rr_store_view_t *view, rr_object_t object, const rr_name_t *name);

/* Frees a data block, unless it is lost. */
void rr_data_free(rr_store_view_t *view, uint64_t data);

/* Whether the entry, which may be 0, has this very value. */
bool rr_entry_holds(rr_store_view_t *view, uint64_t entry, const void *bytes, size_t size);

/* Gives `name`, whose entry is `entry` or 0, an object: 0, EEXIST, ENOSPC or EBADMSG. It allocates
 * the data block if `object` has none. `*old` is the one to free, after every allocation of the
 * change, so that no new body takes the place of an old one. */
int rr_bind(rr_store_view_t *view, const rr_name_t *name, uint64_t entry, rr_object_t *object,
            size_t size, uint64_t *old);

#endif
