/*
 * Finds the entries that damage has cut off from their buckets. Chains run downwards, so what a
 * lost page cuts off lies below it, where the heap's headers are whole. One walk of the heap puts
 * all such entries in a table, which the handle keeps.
 *
 * No change can add a name to a broken chain, so the table is complete for those chains until a
 * task clears or rebuilds the store. Each row is checked against the file before it is used.
 */
#ifndef RR_STORE_CUT_OFF_H
#define RR_STORE_CUT_OFF_H

#include "store/contents/index.h"

/* rr_index_find, for a view that it has marked and that has a `reader`; it lifts the mark if it can
 * tell. A view with a change is a live reader's quick try, where the damage is most likely a race,
 * so that one uses a table but makes none. */
RR_COLD uint64_t rr_cut_off_find(rr_store_view_t *view, const rr_name_t *name);

/* Ends a live reader's try. A table that it made is kept only if the try saw one moment. */
void rr_cut_off_end_try(rrmm_store_t *handle, bool is_right);

void rr_cut_off_forget(rrmm_store_t *handle);

#endif
