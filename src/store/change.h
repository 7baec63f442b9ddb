/* The frame of every change to a store. */
#ifndef RR_STORE_CHANGE_H
#define RR_STORE_CHANGE_H

#include "store/view.h"

/* Takes `changing`, and gives a view that collects the change. On an error it holds nothing. */
int rr_change_begin(rrmm_store_t *store, rr_store_view_t *view);

/* Commits the change unless there is an `error` or the view is marked, and lets go of `changing`.
 * A change that sets a task stores that word first, and the task is done here. */
int rr_change_end(rr_store_view_t *view, int error);

/* With `changing` held, makes all that the mapping holds durable, after a failed sync too. */
int rr_store_flush(rrmm_store_t *store, bool forced);

#endif
