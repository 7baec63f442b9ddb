/* Enlarges a store: the heap grows over the old index, and a task builds the new one. */
#include "ecc/cpu.h"
#include "os/wait.h"
#include "store/change.h"
#include "store/contents/space.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/task.h"
#include "store/open.h"
#include "store/repair/verify.h"

static int commit_growth(rr_store_t *store, uint64_t size)
{
    rr_store_t grown = *store;
    rr_change_t change;
    rr_change_init(&change);
    rr_store_view_t view = {.store = &grown, .change = &change};
    rr_store_set_layout(&grown, size);
    rr_word_store(&view, RR_AT_TASK, RR_TASK_REINDEX);
    rr_word_store(&view, RR_AT_SIZE, size); /* second, where rr_header_identify looks for it */
    if (grown.heap_end > store->heap_end)
        rr_space_extend(&view);
    const int error = view.damaged ? EBADMSG : rr_log_commit(store, &change);
    if (error == 0)
        rr_store_set_layout(store, size);
    return error;
}

/* A record whose sync failed may stay on the disk until a later sync has invalidated it, and
 * replaying it would need the longer file. */
static void undo_growth(rr_store_t *store, uint64_t length, bool may_have_record)
{
    if (may_have_record && rr_store_checkpoint(store) != 0)
        return;
    rr_file_unmap(&store->file);
    (void)rr_file_truncate(&store->file, length);
}

static int enlarge(rr_store_t *store, uint64_t size)
{
    rrmm_store_report_t report;
    const uint64_t length = store->file.size;
    int error = rr_store_scrub(store, &report);
    if (error != 0)
        return error;
    rr_log_checkpoint(store); /* the scrub has synced */
    /* The mapping first, as its failure then leaves nothing to undo. */
    error = rr_file_map(&store->file, size, RR_MAP_WRITE);
    if (error == 0)
        error = rr_file_reserve(&store->file, size);
    if (error != 0)
        return error;

    error = rr_log_barrier(store, false); /* the file's new length */
    const bool has_record = error == 0;
    if (error == 0)
        error = commit_growth(store, size);
    if (error != 0) {
        undo_growth(store, length, has_record);
        return error;
    }
    /* The growth is durable from here on. If a later sync fails, the next open finishes it. */
    if (rr_store_finish_task(store) == 0)
        (void)rr_store_checkpoint(store);
    return 0;
}

int rrmm_store_grow(const char *path, size_t size)
{
    int error = path == NULL ? EINVAL : rr_store_validate_size(size);
    if (error != 0)
        return error;
    rr_cancel_point();
    rr_cpu_detect();
    rr_store_t store;
    const int state = rr_cancel_disable();
    error = rr_store_attach(&store, path, 0);
    if (error == 0) {
        rr_file_name_t name;
        rr_file_name_init(&name, &store.file, path);
        if (size != store.size)
            error = size < store.size ? EINVAL : enlarge(&store, size);
        if (error == 0 && !rr_file_is_at_path(&name, &store.file, size))
            error = ESTALE;
        rr_store_detach(&store);
    }
    rr_cancel_restore(state);
    return error;
}
