/* Begins and ends changes, and gets over a failed sync. */
#include "store/change.h"

#include "store/log.h"
#include "store/task.h"

#include <errno.h>

/* The kernel reports a failed write once and then takes the page for clean, so a second sync would
 * succeed and prove nothing. It does not say which page, and may have read the old one back. */
static int write_again(rrmm_store_t *store)
{
    rr_file_touch(&store->file);
    int error = rr_log_recover(store);
    if (error == 0)
        error = rr_store_finish_task(store);
    store->sync_failed = error != 0;
    return error;
}

int rr_store_flush(rrmm_store_t *store, bool forced)
{
    const int error = store->sync_failed ? write_again(store) : 0;
    return error != 0 ? error : rr_log_barrier(store, forced);
}

int rr_change_begin(rrmm_store_t *store, rr_store_view_t *view)
{
    if (!store->writable)
        return EROFS;
    rr_lock_acquire(&store->changing);
    const int error = store->unsynced ? rr_store_flush(store, false) : 0;
    if (error != 0)
        rr_lock_release(&store->changing);
    else
        *view = rr_log_begin(store);
    return error;
}

int rr_change_end(rr_store_view_t *view, int error)
{
    rrmm_store_t *store = view->store;
    error = rr_store_view_end(view, error);
    if (error == 0 && view->change->count != 0) {
        const bool leaves_task = view->change->pairs[0].at == RR_AT_TASK;
        error = rr_log_commit(store);
        if (error == 0 && leaves_task)
            error = rr_store_finish_task(store);
    }
    rr_lock_release(&store->changing);
    return error;
}

int rrmm_store_sync(rrmm_store_t *store)
{
    if (store == NULL)
        return EINVAL;
    if (!store->writable)
        return 0;
    rr_lock_acquire(&store->changing);
    const int error = rr_store_flush(store, true);
    rr_lock_release(&store->changing);
    return error;
}

int rrmm_store_clear(rrmm_store_t *store)
{
    rr_store_view_t view;
    const int error = store == NULL ? EINVAL : rr_change_begin(store, &view);
    if (error != 0)
        return error;
    rr_word_store(&view, RR_AT_TASK, RR_TASK_CLEAR);
    return rr_change_end(&view, 0);
}
