/* Copies a store. The copy is checked, and on the disk, before the destination is touched. */
#include "os/file-destination.h"
#include "os/wait.h"
#include "store/copy/draft.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/task.h"
#include "store/read.h"

static int take_copy(rr_store_view_t *view, void *context)
{
    rr_store_t *source = view->store, *copy = context;
    if (source->log.lost != 0 || source->log.change_lost)
        return EBADMSG;
    const int error = rr_draft_resize(copy, source->size);
    if (error == 0)
        rr_snapshot_copy(source, copy->file.bytes);
    copy->seed = source->seed;
    copy->salt_step = source->salt_step;
    return error;
}

/* Every change is in place in what was copied, so the copy needs none of the log. */
static int finish_copy(rr_store_t *copy)
{
    rr_store_view_t view = rr_store_view(copy);
    rr_header_verify(&view);
    rr_log_format(copy);
    rr_store_set(copy, RR_AT_VERSION, rr_store_version(copy));
    rr_store_set(copy, RR_AT_LONG, 0);
    int error = view.damaged ? EBADMSG : rr_store_finish_task(copy);
    rr_log_settle(copy);
    error = rr_store_view_end(&view, error);
    return error != 0 ? error : rr_draft_finish(copy);
}

/* It refuses what it can before the work of copying. A file that may be written need not lie in a
 * directory that may. */
static int make_draft(rr_file_t *draft, const char *path, const rr_file_t *source, bool *is_beside)
{
    rr_file_t old;
    const int found = rr_destination_open(&old, path, source);
    if (found != 0 && found != ENOENT)
        return found;
    if (found == 0)
        rr_file_close(&old);
    const int error = rr_destination_create_temporary(draft, path);
    *is_beside = found != 0 || (error != EACCES && error != EPERM && error != EROFS);
    return *is_beside ? error : rr_destination_create_in_tmpdir(draft);
}

/* The lock on the old file keeps a writer from starting on it meanwhile. */
static int deliver(rr_store_t *copy, const char *path, const rr_file_t *source, bool is_beside)
{
    rr_file_t old;
    int error = rr_destination_open(&old, path, source);
    if (error != 0)
        return error == ENOENT && is_beside ? rr_draft_replace(copy, path, NULL) : error;
    error = is_beside ? rr_draft_replace(copy, path, &old) : EXDEV;
    if (error == EMLINK || error == EXDEV || error == EPERM)
        error = rr_draft_overwrite(copy, &old);
    rr_file_close(&old);
    return error;
}

int rrmm_store_backup(rrmm_store_t *store, const char *path)
{
    rr_store_t source, copy = {.writable = true};
    bool is_beside = false;
    if (store == NULL || path == NULL)
        return EINVAL;
    rr_cancel_point();
    const int state = rr_cancel_defer();
    rr_store_enter(&source, store);
    int error = make_draft(&copy.file, path, &source.file, &is_beside);
    if (error == 0) {
        error = rr_draft_resize(&copy, source.size); /* before changes have to wait */
        if (error == 0)
            error = rr_store_read(store, RR_READ_WHOLE, take_copy, &copy);
        if (error == 0)
            error = finish_copy(&copy);
        if (error == 0)
            error = deliver(&copy, path, &source.file, is_beside);
        rr_file_close(&copy.file);
    }
    rr_cancel_resume(state);
    rr_handle_count(store, &copy);
    return error;
}
