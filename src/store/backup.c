/* Copies a store. The copy is checked, and on the disk, before it gets its name. */
#include "os/wait.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/task.h"
#include "store/read.h"
#include "store/repair/verify.h"

static int make_room(rr_store_t *copy, uint64_t size)
{
    if (copy->file.bytes != NULL && copy->size == size)
        return 0;
    rr_store_lay_out(copy, size);
    int error = rr_file_reserve(&copy->file, size);
    if (error == 0)
        error = rr_file_map(&copy->file, size, RR_MAP_WRITE);
    if (error != 0)
        rr_file_unmap(&copy->file);
    return error;
}

static int take_copy(rr_store_view_t *view, void *context)
{
    rr_store_t *source = view->store, *copy = context;
    if (source->log.lost != 0 || source->log.change_lost)
        return EBADMSG;
    const int error = make_room(copy, source->size);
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
    if (error == 0)
        rr_store_verify(&view, &(rr_spoilt_t){0});
    error = rr_store_view_end(&view, error);
    return error != 0 ? error : rr_log_barrier(copy, true);
}

int rrmm_store_backup(rrmm_store_t *store, const char *path)
{
    rr_store_t source, copy = {.writable = true};
    if (store == NULL || path == NULL)
        return EINVAL;
    rr_cancel_point();
    const int state = rr_cancel_defer();
    rr_store_enter(&source, store);
    int error = rr_file_draft(&copy.file, path);
    if (error == 0) {
        error = make_room(&copy, source.size); /* before changes have to wait */
        if (error == 0)
            error = rr_store_read(store, RR_READ_WHOLE, take_copy, &copy);
        if (error == 0)
            error = finish_copy(&copy);
        if (error == 0)
            error = rr_file_replace(&copy.file, path, &source.file);
        rr_file_close(&copy.file);
    }
    rr_cancel_resume(state);
    rr_handle_count(store, &copy);
    return error;
}
