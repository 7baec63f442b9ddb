/* Creates, opens and closes stores. */
#include "store/open.h"

#include "ecc/cpu.h"
#include "os/wait.h"
#include "store/base/stale.h"
#include "store/change.h"
#include "store/contents/orphans.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/log/recover.h"
#include "store/log/task.h"
#include "store/read.h"

#include <stdlib.h>

#define KNOWN_FLAGS                                                                                \
    ((unsigned)(RRMM_STORE_CREATE | RRMM_STORE_RDONLY | RRMM_STORE_NOSYNC | RRMM_STORE_LIVE))

int rr_store_validate_size(uint64_t size)
{
    return size < RRMM_STORE_SIZE_MIN ? EINVAL : size > RRMM_STORE_SIZE_MAX ? EFBIG : 0;
}

static int format(rr_store_t *store, uint64_t size)
{
    rr_store_view_t view = rr_store_view(store);
    rr_store_set_layout(store, size);
    store->seed = rr_store_hash_finish(rr_file_unique());
    store->salt_step = rr_salt_step(store->seed);
    rr_header_format(store);
    rr_log_format(store);
    rr_store_begin_scan(store);
    rr_store_empty(&view);
    return view.damaged ? EBADMSG : rr_log_barrier(store, true);
}

/* The file gets its name only once it is a complete store on the disk. That holds under NOSYNC too,
 * since no later sync would cover the name. */
static int create(rr_store_t *store, const char *path, size_t size, unsigned flags)
{
    *store = (rr_store_t){.writable = true, .durable = !(flags & RRMM_STORE_NOSYNC)};
    int error = rr_store_validate_size(size);
    if (error == 0)
        error = rr_file_create_temporary(&store->file, path);
    if (error != 0)
        return error;
    error = rr_file_reserve(&store->file, size);
    if (error == 0)
        error = rr_file_map(&store->file, size, RR_MAP_WRITE);
    if (error == 0)
        error = format(store, size);
    if (error == 0)
        error = rr_file_publish(&store->file, path);
    if (error != 0)
        rr_file_close(&store->file);
    return error;
}

/* A private mapping is all that a reader needs, and it lets a writer refuse a file before writing
 * to it. */
static int become_reader(rr_store_t *store, uint64_t length)
{
    const int error = rr_file_map(&store->file, length, RR_MAP_PRIVATE);
    return error == 0 && rr_store_needs_recovery(store) ? rr_store_recover_privately(store, false)
                                                        : error;
}

/* Recovers in the file itself, after a trial in a private mapping. It syncs under NOSYNC too, since
 * it checkpoints records that were durable. */
static int recover_in_file(rr_store_t *store, uint64_t length)
{
    rr_store_t trial = *store;
    int error = become_reader(&trial, length);
    store->file = trial.file;
    if (error == 0)
        error = rr_file_reserve(&store->file, length);
    if (error == 0)
        error = rr_file_map(&store->file, length, RR_MAP_WRITE);
    if (error != 0)
        return error;
    store->writable = store->durable = true;
    error = rr_store_needs_recovery(store) ? rr_store_recover(store, false) : 0;
    return error == 0 && !store->log.checkpointed ? rr_store_checkpoint(store) : error;
}

static int become_writer(rr_store_t *store, uint64_t length, unsigned flags)
{
    const bool has_holes = store->file.has_holes;
    int error = has_holes ? 0 : rr_file_map(&store->file, length, RR_MAP_WRITE);
    if (error == 0 && (has_holes || rr_store_needs_recovery(store)))
        error = recover_in_file(store, length);
    if (error != 0)
        return error;
    store->writable = true;
    store->durable = !(flags & RRMM_STORE_NOSYNC);
    /* The last writer may not have synced. That sync is left to the first change, so that opening
     * is fast. */
    store->log.unsynced = true;
    /* Nothing else reads most of the header, so flips would accumulate there. */
    rr_store_view_t view = rr_store_view(store);
    rr_header_verify(&view);
    (void)rr_store_view_end(&view, 0);
    rr_cow_drop_stale_tail(store);
    return 0;
}

/* A live reader may have read the file's size just before it grew. */
static int identify(rr_store_t *store, uint64_t *length)
{
    for (;;) {
        const uint64_t size = store->file.size;
        const int error = rr_header_identify(store, length);
        if (error != ENODATA || rr_file_update_size(&store->file) != 0 || store->file.size <= size)
            return error;
    }
}

int rr_store_attach(rr_store_t *store, const char *path, unsigned flags)
{
    *store = (rr_store_t){.live = flags & RRMM_STORE_LIVE};
    const rr_file_role_t role = store->live                 ? RR_FILE_READ_UNLOCKED
                                : flags & RRMM_STORE_RDONLY ? RR_FILE_READ
                                                            : RR_FILE_WRITE;
    int error = rr_file_open(&store->file, path, role);
    if (error != 0)
        return error;
    uint64_t length = 0;
    error = identify(store, &length);
    if (error == 0)
        error = role == RR_FILE_READ_UNLOCKED ? rr_file_map(&store->file, length, RR_MAP_READ)
                : role == RR_FILE_READ        ? become_reader(store, length)
                                              : become_writer(store, length, flags);
    if (error != 0)
        rr_store_detach(store);
    store->uncorrectable += store->log.lost + store->log.change_lost;
    return error;
}

static int attach_or_create(rr_store_t *store, const char *path, size_t size, unsigned flags)
{
    int error = rr_store_attach(store, path, flags);
    if (error == ENOENT && (flags & RRMM_STORE_CREATE)) {
        error = create(store, path, size, flags);
        if (error == EEXIST) /* another creator came first */
            error = rr_store_attach(store, path, flags);
    }
    if (error == 0 && store->writable)
        rr_cow_start(store);
    return error;
}

int rrmm_store_open(rrmm_store_t **store, const char *path, size_t size, unsigned flags)
{
    const unsigned excluded = flags & RRMM_STORE_RDONLY ? RRMM_STORE_CREATE : RRMM_STORE_LIVE;
    if (store == NULL || path == NULL || (flags & (~KNOWN_FLAGS | excluded)) != 0)
        return EINVAL;
    rr_cancel_point();
    rr_cpu_detect();
    rrmm_store_t *handle = malloc(sizeof *handle);
    if (handle == NULL)
        return ENOMEM;
    rr_store_t opened;
    const int state = rr_cancel_disable();
    const int error = attach_or_create(&opened, path, size, flags);
    rr_cancel_restore(state);
    if (error != 0) {
        free(handle);
        return error;
    }
    rr_handle_init(handle, &opened, path);
    rr_store_enter(&opened, handle);
    rr_store_reset_readahead(&opened);
    *store = handle;
    return 0;
}

int rr_store_checkpoint(rr_store_t *store)
{
    const int error = rr_store_flush(store, false);
    if (error == 0)
        rr_log_checkpoint(store);
    return error;
}

void rr_store_detach(rr_store_t *store)
{
    if (store->writable && store->log.sync_failed && store->file.bytes != NULL)
        rr_store_dirty_all(store);
    rr_file_close(&store->file);
}

static int finish_writing(rr_store_t *store)
{
    const bool is_inherited = rr_file_is_inherited(&store->file);
    if (rr_file_is_shorter(&store->file, store->size) ||
        (!is_inherited && rr_store_is_overwritten(store))) {
        store->writable = false; /* another program has written to the file */
        return 0;
    }
    if (!is_inherited) {
        rr_cow_reset(store);
        return rr_store_checkpoint(store);
    }
    /* The parent may be in the middle of a change, so this process must not checkpoint the log. */
    if (store->log.sync_failed)
        rr_store_dirty_all(store);
    store->log.sync_failed = false;
    return rr_log_barrier(store, false);
}

int rrmm_store_close(rrmm_store_t *store)
{
    rr_store_t local;
    if (store == NULL)
        return 0;
    const int state = rr_cancel_disable();
    rr_store_enter(&local, store);
    rr_copies_load(&local.log, store->log_state, sizeof local.log);
    if (local.live)
        rr_live_end(store, &local);
    const int error = local.writable ? finish_writing(&local) : 0;
    rr_store_detach(&local);
    rr_orphans_free(store);
    free(store);
    rr_cancel_restore(state);
    return error;
}
