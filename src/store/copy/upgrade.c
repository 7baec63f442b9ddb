/* Upgrades a store to the newest format. A temporary copy gets every block at its old offset, so
 * links stay valid, and then replaces the file. */
#include "ecc/cpu.h"
#include "os/file-destination.h"
#include "os/wait.h"
#include "store/contents/index.h"
#include "store/contents/space.h"
#include "store/contents/value.h"
#include "store/copy/temporary.h"
#include "store/log/header.h"
#include "store/log/log.h"
#include "store/open.h"
#include "store/repair/verify.h"

#include <string.h>

typedef struct {
    rr_store_view_t from;
    rr_store_t *to;
} upgrade_t;

static void copy_words(upgrade_t *upgrade, uint64_t start, uint64_t size)
{
    for (uint64_t at = start; at < start + size; at += RR_STORE_WORD)
        rr_store_set(upgrade->to, at, rr_word_load(&upgrade->from, at));
}

static void copy_bookkeeping(void *upgrade, uint64_t at, uint64_t size, bool is_block)
{
    if (!is_block)
        copy_words(upgrade, at, size);
}

static void copy_object(void *context, rr_store_view_t *view, uint64_t entry)
{
    upgrade_t *upgrade = context;
    rr_store_t *to = upgrade->to;
    const uint64_t key = rr_word_load(view, entry + RR_ENTRY_KEY);
    const rr_object_t object = rr_entry_object(view, entry);
    const size_t size = rr_object_size(view, object);
    const uint64_t body = object.data + RR_DATA_BODY;
    if (view->damaged)
        return;
    copy_words(upgrade, entry, rr_entry_size(key));
    rr_store_set(to, object.data + RR_DATA_LABEL, rr_data_label(to, object.kind, key));
    rr_store_set(to, object.data + RR_DATA_SIZE, size);
    memcpy(to->file.bytes + body, view->store->file.bytes + body,
           (size_t)rr_object_extent(object.kind, size));
    if (object.kind == RRMM_STORE_VALUE)
        rr_value_salt(to, body, (size_t)rr_value_lines(size));
}

static int convert(rr_store_t *temporary, rr_store_t *store)
{
    upgrade_t upgrade = {rr_store_view(store), temporary};
    temporary->seed = store->seed;
    temporary->salt_step = rr_salt_step(store->seed);
    rr_header_format(temporary);
    rr_log_format(temporary);
    rr_store_begin_scan(store);
    copy_words(&upgrade, RR_AT_OBJECTS, RR_STORE_WORD);
    copy_words(&upgrade, store->heap_end, store->buckets * RR_STORE_WORD);
    rr_space_parts(&upgrade.from, copy_bookkeeping, &upgrade);
    rr_index_walk(&upgrade.from, copy_object, &upgrade);
    return upgrade.from.damaged ? EBADMSG : rr_temporary_finish(temporary);
}

static int replace(rr_store_t *store, const char *path)
{
    rr_store_t temporary = {.writable = true};
    rr_file_name_t name;
    rr_file_name_init(&name, &store->file, path);
    int error = rr_store_scrub(store, &(rrmm_store_report_t){0});
    if (error == 0)
        error = rr_destination_create_temporary(&temporary.file, path);
    if (error != 0)
        return error;
    error = rr_temporary_resize(&temporary, store->size);
    if (error == 0)
        error = convert(&temporary, store);
    if (error == 0)
        error = rr_file_is_at_path(&name, &store->file, store->size)
                    ? rr_temporary_replace(&temporary, path, &store->file)
                    : ESTALE;
    rr_file_close(&temporary.file);
    return error;
}

int rrmm_store_upgrade(const char *path)
{
    if (path == NULL)
        return EINVAL;
    rr_cancel_point();
    rr_cpu_detect();
    rr_store_t store;
    const int state = rr_cancel_disable();
    int error = rr_store_attach(&store, path, 0);
    if (error == 0) {
        if (rr_store_version(&store) != RR_STORE_VERSION)
            error = replace(&store, path);
        rr_store_detach(&store);
    }
    rr_cancel_restore(state);
    return error;
}
