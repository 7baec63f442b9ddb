/* Clears a store, rebuilds its index, or repairs it. */
#include "store/log/task.h"

#include "store/contents/index.h"
#include "store/contents/space.h"
#include "store/log/log.h"
#include "store/repair/rebuild.h"
#include "store/repair/verify.h"

void rr_store_empty(rr_store_view_t *view)
{
    rr_space_format(view);
    rr_index_wipe(view->store);
    rr_word_store(view, RR_AT_OBJECTS, 0);
}

static int clear(rr_store_t *store)
{
    /* The heap's control block is less than a page, and it ends in a footer and a header. */
    const uint64_t last_words = store->heap_end - 2 * (uint64_t)RR_STORE_WORD;
    rr_cow_save(store, RR_AT_HEAP, RR_TAIL_PAGE);
    rr_cow_save(store, last_words, store->size - last_words);
    rr_store_view_t view = rr_store_view(store);
    rr_store_acquire_read_lock(store);
    rr_store_empty(&view);
    rr_store_release_read_lock(store);
    return rr_store_view_end(&view, 0);
}

static void link_if_entry(void *context, rr_store_view_t *view, uint64_t block, uint64_t size)
{
    (void)context, (void)size;
    if (rr_word_load(view, block + RR_ENTRY_KEY) & RR_KEY_LENGTH_MASK)
        rr_index_link(view, block);
}

static int repair(rr_store_t *store, bool rekeys)
{
    /* No record may be replayed over what follows. */
    int error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    rr_log_checkpoint(store);
    error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    rr_store_view_t view = {.store = store, .repairs = true};
    rr_log_verify(&view);
    store->log.repaired += view.corrected;
    view = (rr_store_view_t){.store = store};
    return !rekeys && rr_store_verify(&view, NULL) ? 0 : rr_store_rebuild(store, rekeys);
}

/* Only a store that is being opened or grown has this task, so there is no reader to keep out. */
static int reindex(rr_store_t *store)
{
    rr_store_view_t view = rr_store_view(store);
    rr_index_wipe(store);
    rr_space_walk(&view, link_if_entry, NULL);
    return view.damaged ? repair(store, false) : rr_store_view_end(&view, 0);
}

int rr_store_set_task(rr_store_t *store, rr_task_t task)
{
    rr_change_t change;
    rr_change_init(&change);
    rr_change_set(&change, RR_AT_TASK, task);
    rr_change_set(&change, RR_AT_LONG, rr_log_after(store->log.number, 1));
    return rr_log_commit(store, &change);
}

static int do_task(rr_store_t *store, uint64_t task)
{
    switch (task) {
    case RR_TASK_CLEAR:
        return clear(store);
    case RR_TASK_REINDEX:
        return reindex(store);
    case RR_TASK_REPAIR:
    case RR_TASK_REKEY:
        return repair(store, task == RR_TASK_REKEY);
    default:
        return EBADMSG;
    }
}

int rr_store_finish_task(rr_store_t *store)
{
    const uint64_t task = rr_word_peek(store, RR_AT_TASK);
    if (task == RR_TASK_NONE)
        return 0;
    rr_store_begin_scan(store);
    int error = do_task(store, task);
    rr_store_end_scan(store);
    if (error == 0)
        error = rr_log_barrier(store, false);
    if (error == 0)
        error = rr_store_set_task(store, RR_TASK_NONE);
    if (error != 0)
        store->log.unsynced = store->log.sync_failed = true;
    return error;
}
