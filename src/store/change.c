/* Begins and ends changes, and recovers from a failed sync. */
#include "store/change.h"

#include "os/wait.h"
#include "store/base/stale.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/recover.h"
#include "store/log/task.h"

void rr_store_dirty_all(rr_store_t *store)
{
    rr_store_begin_scan(store);
    rr_file_dirty_pages(&store->file, 0, store->file.mapped);
    rr_store_end_scan(store);
}

/* The kernel reports a failed write once and then marks the page clean, so a second sync would
 * succeed and prove nothing. It does not say which page failed, and may have read the old contents
 * back. So every page is written again. */
static int write_again(rr_store_t *store)
{
    rr_cow_reset(store);
    rr_store_dirty_all(store);
    rr_header_restore(store, rr_header_lost(store));
    const int error = rr_store_recover(store, false);
    store->log.sync_failed = error != 0;
    return error;
}

int rr_store_flush(rr_store_t *store, bool forced)
{
    const int error = store->log.sync_failed ? write_again(store) : 0;
    return error != 0 ? error : rr_log_barrier(store, forced);
}

int rr_txn_begin(rr_txn_t *txn)
{
    rr_store_t *store = &txn->store;
    if (!store->writable)
        return EROFS;
    if (store->durable)
        rr_cancel_point();
    rr_store_acquire_write_lock(store);
    int error = rr_store_check_file(store, store->durable);
    if (error == 0 && store->log.unsynced)
        error = rr_store_flush(store, false);
    if (error != 0) {
        rr_store_release_write_lock(store);
        return rr_store_leave(store, error);
    }
    rr_cow_poll(store);
    rr_change_init(&txn->change);
    txn->view = rr_store_view(store);
    txn->view.change = &txn->change;
    return 0;
}

int rr_txn_end(rr_txn_t *txn, int error)
{
    error = rr_store_view_end(&txn->view, error);
    if (error == 0 && txn->change.count != 0)
        error = rr_log_commit(&txn->store, &txn->change);
    rr_store_release_write_lock(&txn->store);
    return rr_store_leave(&txn->store, error);
}

int rrmm_store_sync(rrmm_store_t *store)
{
    rr_store_t local;
    if (store == NULL)
        return EINVAL;
    rr_store_enter(&local, store);
    if (!local.writable)
        return 0;
    rr_cancel_point();
    rr_store_acquire_write_lock(&local);
    int error = rr_store_check_file(&local, true);
    if (error == 0)
        error = rr_store_flush(&local, true);
    if (error == 0 && rr_store_has_moved(store, &local))
        error = ESTALE;
    rr_store_release_write_lock(&local);
    return rr_store_leave(&local, error);
}

int rrmm_store_clear(rrmm_store_t *store)
{
    rr_txn_t txn;
    if (store == NULL)
        return EINVAL;
    rr_store_enter(&txn.store, store);
    int error = rr_txn_begin(&txn);
    if (error != 0)
        return error;
    error = rr_store_set_task(&txn.store, RR_TASK_CLEAR);
    /* The clear is durable from here on. If a later sync fails, the next change tries it again. */
    if (error == 0)
        (void)rr_store_finish_task(&txn.store);
    return rr_txn_end(&txn, error);
}
