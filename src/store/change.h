/* The frame of every change to a store. */
#ifndef RR_STORE_CHANGE_H
#define RR_STORE_CHANGE_H

#include "store/base/view.h"

typedef struct {
    rr_store_t store;
    rr_store_view_t view; /* collects the change; nothing is to undo if it is never committed */
    rr_change_t change;
} rr_frame_t;

/* Takes the turn, once rr_store_enter has set the frame's store. On an error it holds nothing. A
 * durable change may be cancelled here, and nowhere later. */
int rr_change_begin(rr_frame_t *frame);

/* Commits the change unless it is empty, there is an `error` or the view is marked, and ends the
 * turn and the call. */
int rr_change_end(rr_frame_t *frame, int error);

/* Leaves every page for the kernel to write again. */
void rr_store_touch_all(rr_store_t *store);

/* With the turn, makes all that the mapping holds durable, after a failed sync too. */
int rr_store_flush(rr_store_t *store, bool forced);

#endif
