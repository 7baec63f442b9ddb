/*
 * The redo log, which makes a change atomic with one sync. The caller holds `changing`.
 *
 * Change N writes its body to free space and its record to slot N % 2, and syncs. Only then does
 * it set the header's state to N and put its words in place, so the kernel may write any page at
 * any time. The sync of N + 1 takes those words to the disk, before N + 2 reuses the slot.
 */
#ifndef RR_STORE_LOG_H
#define RR_STORE_LOG_H

#include "store/view.h"

/* The largest body that shares a sync with its record. Recovery has to read such a body. */
#define RR_LOG_DIGEST_MAX (64 * RR_KIB)

/* Writes the log of a new store. */
void rr_log_format(rrmm_store_t *store);

/* Starts to collect a change. Nothing is left to undo if it is never committed. */
rr_store_view_t rr_log_begin(rrmm_store_t *store);

/* Commits the change and puts it in place; after an error the store is as it was. */
int rr_log_commit(rrmm_store_t *store);

/* Waits for the disk if the store is durable, or if `forced`. */
int rr_log_barrier(rrmm_store_t *store, bool forced);

/* Retires the log, once a barrier has followed the last change. */
void rr_log_settle(rrmm_store_t *store);

/* Whether rr_log_recover would write anything. */
bool rr_log_is_pending(rrmm_store_t *store);

/* Finishes every committed change, and drops one that was cut short. A barrier must come between
 * this and the next change. */
int rr_log_recover(rrmm_store_t *store);

/* Checks every word of the log. */
void rr_log_verify(rr_store_view_t *view);

#endif
