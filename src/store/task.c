/* Clears a store, or rebuilds its index. */
#include "store/task.h"

#include "store/index.h"
#include "store/log.h"
#include "store/space.h"

static void wipe_index(const rrmm_store_t *store)
{
    rr_store_wipe(store, store->heap_end, store->heap_end + store->buckets * RR_STORE_WORD);
}

void rr_store_empty(rr_store_view_t *view)
{
    rr_space_format(view);
    wipe_index(view->store);
    rr_word_store(view, RR_AT_OBJECTS, 0);
}

static void link_if_entry(void *context, rr_store_view_t *view, uint64_t block, uint64_t size)
{
    (void)context, (void)size;
    if (rr_word_load(view, block + RR_ENTRY_KEY) & RR_KEY_LENGTH_MASK)
        rr_index_link(view, block);
}

static void reindex(rr_store_view_t *view)
{
    wipe_index(view->store);
    rr_space_walk(view, link_if_entry, NULL);
}

int rr_store_finish_task(rrmm_store_t *store)
{
    rr_store_view_t view = rr_store_view(store);
    const uint64_t task = rr_word_load(&view, RR_AT_TASK);
    if (task == RR_TASK_NONE || !rr_store_expect(&view, task <= RR_TASK_REINDEX))
        return rr_store_view_end(&view, 0);
    rr_lock_acquire(&store->reading);
    if (task == RR_TASK_CLEAR)
        rr_store_empty(&view);
    else
        reindex(&view);
    rr_lock_release(&store->reading);
    int error = rr_store_view_end(&view, 0);
    if (error == 0)
        error = rr_log_barrier(store, false);
    if (error != 0)
        return error;
    view = rr_log_begin(store);
    rr_word_store(&view, RR_AT_TASK, RR_TASK_NONE);
    return rr_log_commit(store);
}
