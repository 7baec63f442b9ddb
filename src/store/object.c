/* The calls that change one named object. */
#include "store/change.h"
#include "store/contents/bind.h"
#include "store/contents/space.h"
#include "store/contents/value.h"
#include "store/log/log.h"

#include <string.h>

static int begin(rr_txn_t *txn, rrmm_store_t *handle, const char *text, rr_name_t *name)
{
    if (handle == NULL)
        return EINVAL;
    rr_store_enter(&txn->store, handle);
    const int error = rr_name_pack(name, &txn->store, text);
    return error != 0 ? error : rr_txn_begin(txn);
}

/* Collects a change that gives `name` a new data block, and records in it where the body goes. */
static int replace(rr_store_view_t *view, const rr_name_t *name, uint64_t entry,
                   rrmm_store_kind_t kind, size_t size)
{
    rr_object_t object = {0, kind};
    uint64_t old = 0;
    const int error = rr_bind(view, name, entry, &object, size, &old);
    if (error != 0)
        return error;
    rr_data_free(view, old);
    view->change->body = object.data + RR_DATA_BODY;
    view->change->body_size = rr_object_extent(kind, size);
    return view->damaged ? EBADMSG : 0;
}

int rrmm_store_put(rrmm_store_t *store, const char *name, const void *data, size_t size)
{
    rr_name_t packed;
    rr_txn_t txn;
    int error = data == NULL && size != 0 ? EINVAL : begin(&txn, store, name, &packed);
    if (error != 0)
        return error;
    const uint64_t entry = rr_index_find(&txn.view, &packed);
    if (rr_entry_has_value(&txn.view, entry, data, size))
        return rr_txn_end(&txn, 0);
    error = replace(&txn.view, &packed, entry, RRMM_STORE_VALUE, size);
    if (error == 0) {
        rr_change_t *change = &txn.change;
        rr_value_write(&txn.store, change->body, data, size);
        if (txn.store.durable && size <= RR_LOG_DIGEST_MAX)
            change->digest =
                rr_value_digest(&txn.store, change->body, (size_t)rr_value_lines(size));
    }
    return rr_txn_end(&txn, error);
}

int rrmm_store_alloc(rrmm_store_t *store, const char *name, size_t size, void **ptr)
{
    rr_name_t packed;
    rr_txn_t txn;
    int error = ptr == NULL ? EINVAL : begin(&txn, store, name, &packed);
    if (error != 0)
        return error;
    error = replace(&txn.view, &packed, rr_index_find(&txn.view, &packed), RRMM_STORE_BLOCK, size);
    void *block = NULL;
    if (error == 0) {
        rr_store_expect_block(&txn.store, size);
        rr_cow_save(&txn.store, txn.change.body, size);
        block = memset(txn.store.file.bytes + txn.change.body, 0, size);
    }
    error = rr_txn_end(&txn, error);
    if (error == 0)
        *ptr = block;
    return error;
}

/* Removes and frees an entry, and frees the data block of `unwanted`. */
static void drop(rr_store_view_t *view, uint64_t entry, rr_object_t unwanted)
{
    rr_entry_drop(view, entry);
    rr_space_free(view, entry);
    rr_data_free(view, unwanted.data);
}

int rrmm_store_remove(rrmm_store_t *store, const char *name)
{
    rr_name_t packed;
    rr_txn_t txn;
    const int error = begin(&txn, store, name, &packed);
    if (error != 0)
        return error;
    const uint64_t entry = rr_index_find(&txn.view, &packed);
    if (entry != 0)
        drop(&txn.view, entry, rr_entry_object(&txn.view, entry));
    return rr_txn_end(&txn, entry != 0 ? 0 : ENOENT);
}

static int collect_rename(rr_store_view_t *view, const rr_name_t *from, const rr_name_t *to)
{
    const uint64_t source = rr_index_find(view, from);
    uint64_t target = rr_index_find(view, to);
    if (source == 0 || source == target)
        return source == 0 ? ENOENT : 0;
    const rr_object_t object = rr_entry_object(view, source);
    if (target != 0) {
        const rr_object_t unwanted = rr_entry_object(view, target);
        rr_entry_set_object(view, target, object);
        drop(view, source, unwanted);
    } else if (to->count <= from->count) {
        rr_index_unlink(view, source);
        rr_index_add(view, source, to);
    } else {
        /* An entry is written through the log alone, so the new one may overlap the old. */
        drop(view, source, (rr_object_t){0});
        target = rr_entry_new(view, to);
        if (target == 0)
            return ENOSPC;
        rr_entry_set_object(view, target, object);
    }
    if (object.data != 0) {
        rr_object_check_owner(view, object, from->key);
        rr_data_set_owner(view, object, to);
    }
    return 0;
}

int rrmm_store_rename(rrmm_store_t *store, const char *from, const char *to)
{
    rr_name_t source, target;
    rr_txn_t txn;
    if (store == NULL)
        return EINVAL;
    rr_store_enter(&txn.store, store);
    int error = rr_name_pack(&target, &txn.store, to);
    if (error == 0)
        error = begin(&txn, store, from, &source);
    return error != 0 ? error : rr_txn_end(&txn, collect_rename(&txn.view, &source, &target));
}
