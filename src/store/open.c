/* Creates, opens, grows and closes stores. */
#include "ecc/cpu.h"
#include "store/change.h"
#include "store/header.h"
#include "store/log.h"
#include "store/space.h"
#include "store/task.h"

#include <errno.h>
#include <stdlib.h>

#define KNOWN_FLAGS ((unsigned)(RRMM_STORE_CREATE | RRMM_STORE_RDONLY | RRMM_STORE_NOSYNC))

static int judge_request(uint64_t size)
{
    return size < RRMM_STORE_SIZE_MIN ? EINVAL : size > RRMM_STORE_SIZE_MAX ? EFBIG : 0;
}

static int map_for_writing(rrmm_store_t *store, uint64_t size, unsigned flags)
{
    int error = rr_file_reserve(&store->file, size);
    if (error == 0)
        error = rr_file_map_shared(&store->file);
    store->writable = error == 0;
    store->durable = error == 0 && !(flags & RRMM_STORE_NOSYNC);
    return error;
}

static int format(rrmm_store_t *store, uint64_t size)
{
    rr_store_view_t view = rr_store_view(store);
    rr_store_lay_out(store, size);
    store->seed = rr_store_finish(rr_file_unique());
    rr_header_format(store);
    rr_log_format(store);
    rr_store_empty(&view);
    return view.damaged ? EBADMSG : rr_log_barrier(store, true);
}

/* The file gets its name only once it is a whole store on the disk. That holds under NOSYNC too,
 * since no later sync would cover the name. */
static int create(rrmm_store_t *store, const char *path, size_t size, unsigned flags)
{
    int error = judge_request(size);
    if (error == 0)
        error = rr_file_draft(&store->file, path);
    if (error != 0)
        return error;
    error = map_for_writing(store, size, flags);
    if (error == 0)
        error = format(store, size);
    if (error == 0)
        error = rr_file_publish(&store->file, path);
    if (error != 0)
        rr_file_close(&store->file);
    return error;
}

static int recover(rrmm_store_t *store)
{
    int error = rr_log_recover(store);
    if (error == 0)
        error = rr_header_measure(store);
    return error != 0 ? error : rr_store_finish_task(store);
}

/* Recovers in a private mapping. That is all a reader needs, and it lets a writer refuse a file
 * before writing to it. */
static int rehearse(rrmm_store_t *store)
{
    int error = store->file.is_shared ? rr_file_map_private(&store->file) : 0;
    if (error == 0)
        error = rr_file_protect(&store->file, true);
    if (error == 0)
        error = recover(store);
    return error != 0 ? error : rr_file_protect(&store->file, false);
}

/* Finds whether the file will open, and writes nothing to it. */
static int examine(rrmm_store_t *store, bool will_write)
{
    rr_file_t *file = &store->file;
    int error =
        will_write && !file->has_holes ? rr_file_map_shared(file) : rr_file_map_private(file);
    if (error != 0)
        return error;
    rr_store_view_t view = {.store = store};
    if (rr_log_is_pending(store) || rr_word_load(&view, RR_AT_TASK) != RR_TASK_NONE)
        error = rehearse(store);
    else
        error = rr_header_measure(store);
    if (error != 0)
        return error;
    rr_header_verify(&view);
    /* A reader needs no heap, and may yet save some objects from a store that has lost it. */
    if (will_write)
        rr_space_usage(&view, &(size_t){0}, &(size_t){0});
    store->corrected = 0; /* what a rehearsal met is still in the file, and will be met again */
    return view.damaged ? EBADMSG : 0;
}

static int become_writer(rrmm_store_t *store, unsigned flags)
{
    int error = map_for_writing(store, store->size, flags);
    if (error == 0)
        error = recover(store);
    if (error != 0)
        return error;
    /* The last writer may not have synced. The first change finds out, so that opening is quick. */
    store->unsynced = true;
    /* Nothing else reads most of the header, so flips would gather there. */
    rr_store_view_t view = rr_store_view(store);
    rr_header_verify(&view);
    return rr_store_view_end(&view, 0);
}

static int attach(rrmm_store_t *store, const char *path, unsigned flags)
{
    *store = (rrmm_store_t){0};
    const bool will_write = !(flags & RRMM_STORE_RDONLY);
    int error = rr_file_open(&store->file, path, will_write);
    if (error != 0)
        return error;
    error = rr_header_identify(&store->file, &store->seed);
    if (error == 0)
        error = examine(store, will_write);
    if (error == 0 && will_write)
        error = become_writer(store, flags);
    if (error != 0)
        rr_file_close(&store->file);
    return error;
}

int rrmm_store_open(rrmm_store_t **store, const char *path, size_t size, unsigned flags)
{
    const bool creates = flags & RRMM_STORE_CREATE;
    if (store == NULL || path == NULL || (flags & ~KNOWN_FLAGS) != 0 ||
        (creates && (flags & RRMM_STORE_RDONLY)))
        return EINVAL;
    rr_cpu_detect();
    rrmm_store_t *opened = malloc(sizeof *opened);
    if (opened == NULL)
        return ENOMEM;
    int error = attach(opened, path, flags);
    if (error == ENOENT && creates) {
        error = create(opened, path, size, flags);
        if (error == EEXIST) /* another creator came first */
            error = attach(opened, path, flags);
    }
    if (error != 0)
        free(opened);
    else
        *store = opened;
    return error;
}

int rrmm_store_close(rrmm_store_t *store)
{
    if (store == NULL)
        return 0;
    int error = 0;
    if (store->writable && rr_file_is_inherited(&store->file)) {
        /* The parent may be in the middle of a change, so the log is not this process's to end. */
        if (store->sync_failed)
            rr_file_touch(&store->file);
        error = rr_log_barrier(store, false);
    } else if (store->writable) {
        error = rr_store_flush(store, false);
        if (error == 0)
            rr_log_settle(store);
    }
    rr_file_close(&store->file);
    free(store);
    return error;
}

/* The heap grows over the old index, and a task builds the new one from the entries. */
static int enlarge(rrmm_store_t *store, uint64_t size)
{
    /* That task could not get past damage, and a store whose task fails does not open. */
    int error = rrmm_store_scrub(store, NULL);
    if (error == 0)
        error = map_for_writing(store, size, 0);
    if (error != 0)
        return error;
    store->unsynced = true; /* the file's new length */
    rr_store_view_t view;
    error = rr_change_begin(store, &view);
    if (error != 0)
        return error;
    const uint64_t old_end = store->heap_end;
    rr_store_lay_out(store, size);
    rr_word_store(&view, RR_AT_TASK, RR_TASK_REINDEX);
    rr_word_store(&view, RR_AT_SIZE, size);
    if (store->heap_end > old_end)
        rr_space_extend(&view);
    error = rr_change_end(&view, 0);
    if (error != 0)
        (void)rr_header_measure(store); /* the change may not have been made */
    return error;
}

int rrmm_store_grow(const char *path, size_t size)
{
    rrmm_store_t *store = NULL;
    int error = judge_request(size);
    if (error == 0)
        error = rrmm_store_open(&store, path, 0, 0);
    if (error != 0)
        return error;
    if (size != store->size)
        error = size < store->size ? EINVAL : enlarge(store, size);
    const int closing = rrmm_store_close(store);
    return error != 0 ? error : closing;
}
