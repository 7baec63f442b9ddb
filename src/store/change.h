/* The transaction that every change to a store runs in. */
#ifndef RR_STORE_CHANGE_H
#define RR_STORE_CHANGE_H

#include "store/base/view.h"

typedef struct {
    rr_store_t store;
    rr_store_view_t view; /* collects the change, so an abort has nothing to undo */
    rr_change_t change;
} rr_txn_t;

/* Acquires the write lock, after rr_store_enter has set `txn->store`. On an error no lock is held.
 * A durable change is a cancellation point here, and nowhere later. */
int rr_txn_begin(rr_txn_t *txn);

/* Commits the change unless it is empty, `error` is set or the view is marked. Then releases the
 * write lock and ends the call. */
int rr_txn_end(rr_txn_t *txn, int error);

/* Dirties every page, so that the kernel writes it again. */
void rr_store_dirty_all(rr_store_t *store);

/* Under the write lock, makes the whole mapping durable, even after a failed sync. */
int rr_store_flush(rr_store_t *store, bool forced);

#endif
