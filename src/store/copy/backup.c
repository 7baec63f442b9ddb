/* Copies a store. The copy is checked, and on the disk, before the destination is touched. */
#include "os/file-destination.h"
#include "os/wait.h"
#include "store/copy/temporary.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/task.h"
#include "store/read.h"

static int take_copy(rr_store_view_t *view, void *context)
{
    rr_store_t *source = view->store, *copy = context;
    if (source->log.lost != 0 || source->log.change_lost)
        return EBADMSG;
    const int error = rr_temporary_resize(copy, source->size);
    if (error == 0)
        rr_snapshot_copy(source, copy->file.bytes);
    copy->seed = source->seed;
    copy->salt_step = source->salt_step;
    return error;
}

/* Every change has been applied in what was copied, so the copy needs no log records. */
static int finish_copy(rr_store_t *copy)
{
    rr_store_view_t view = rr_store_view(copy);
    rr_header_verify(&view);
    rr_log_format(copy);
    rr_store_set(copy, RR_AT_VERSION, rr_store_version(copy));
    rr_store_set(copy, RR_AT_LONG, 0);
    int error = view.damaged ? EBADMSG : rr_store_finish_task(copy);
    rr_log_checkpoint(copy);
    error = rr_store_view_end(&view, error);
    return error != 0 ? error : rr_temporary_finish(copy);
}

/* Fails early, before the work of copying, if the destination is unusable. The destination may be
 * writable though its directory is not; the temporary file then goes in TMPDIR. */
static int create_temporary(rr_file_t *temporary, const char *path, const rr_file_t *source,
                            bool *in_same_directory)
{
    rr_file_t old;
    const int found = rr_destination_open(&old, path, source);
    if (found != 0 && found != ENOENT)
        return found;
    if (found == 0)
        rr_file_close(&old);
    const int error = rr_destination_create_temporary(temporary, path);
    *in_same_directory =
        found != 0 || (error != EACCES && error != EPERM && error != EROFS && error != EXDEV);
    return *in_same_directory ? error : rr_destination_create_in_tmpdir(temporary);
}

/* The lock on the old file keeps a writer from starting on it meanwhile. */
static int install_copy(rr_store_t *copy, const char *path, const rr_file_t *source,
                        bool in_same_directory)
{
    rr_file_t old;
    int error = rr_destination_open(&old, path, source);
    if (error != 0)
        return error == ENOENT && in_same_directory ? rr_temporary_replace(copy, path, NULL)
                                                    : error;
    error = in_same_directory ? rr_temporary_replace(copy, path, &old) : EXDEV;
    if (error == EMLINK || error == EXDEV || error == EPERM)
        error = rr_temporary_overwrite(copy, &old);
    rr_file_close(&old);
    return error;
}

int rrmm_store_backup(rrmm_store_t *store, const char *path)
{
    rr_store_t source, copy = {.writable = true};
    bool in_same_directory = false;
    if (store == NULL || path == NULL)
        return EINVAL;
    rr_cancel_point();
    const int state = rr_cancel_disable();
    rr_store_enter(&source, store);
    int error = create_temporary(&copy.file, path, &source.file, &in_same_directory);
    if (error == 0) {
        error = rr_temporary_resize(&copy, source.size); /* before the write lock is taken */
        if (error == 0)
            error = rr_store_read(store, RR_READ_WHOLE, take_copy, &copy);
        if (error == 0)
            error = finish_copy(&copy);
        if (error == 0)
            error = install_copy(&copy, path, &source.file, in_same_directory);
        rr_file_close(&copy.file);
    }
    rr_cancel_restore(state);
    rr_handle_count_faults(store, &copy);
    return error;
}
