/*
 * Finds orphans: entries that cannot be reached from their buckets because a chain is damaged.
 * Chains run from high offsets to low, so the orphans of a lost page lie below it, where the heap's
 * headers are intact. One walk of the heap puts them all in a table, which the handle caches.
 *
 * No change can add a name to a broken chain, so the table stays complete for those chains until a
 * task clears or rebuilds the store. Each row is checked against the file before it is used.
 */
#ifndef RR_STORE_ORPHANS_H
#define RR_STORE_ORPHANS_H

#include "store/contents/index.h"

/* Retries a lookup after rr_index_find has marked the view, which must have a `reader`. It unmarks
 * the view if its answer is certain. A view with a change belongs to a live reader in the shared
 * mapping, where apparent damage is most likely a race, so it uses an existing table but builds
 * none. */
RR_COLD uint64_t rr_orphans_find(rr_store_view_t *view, const rr_name_t *name);

/* Ends a live reader's attempt. A table that it built is kept only if the attempt saw a consistent
 * state. */
void rr_orphans_end_attempt(rrmm_store_t *handle, bool is_consistent);

void rr_orphans_free(rrmm_store_t *handle);

#endif
