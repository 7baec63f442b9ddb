/* The calls on one named object. */
#include "store/change.h"
#include "store/index.h"
#include "store/log.h"
#include "store/space.h"
#include "store/value.h"

#include <errno.h>
#include <string.h>

static void count_objects(rr_store_view_t *view, int more)
{
    rr_word_store(view, RR_AT_OBJECTS, rr_word_load(view, RR_AT_OBJECTS) + (uint64_t)more);
}

/* An entry of that name which leads nowhere yet, or 0 if there is no room. */
static uint64_t new_entry(rr_store_view_t *view, const rr_name_t *name)
{
    const uint64_t entry = rr_space_alloc(view, rr_entry_size(name->key), false);
    if (entry != 0)
        rr_index_add(view, entry, name);
    return entry;
}

/* Collects a change that gives `name` a new data block, and tells it where the body is to go. */
static int bind(rr_store_view_t *view, const rr_name_t *name, rrmm_store_kind_t kind, size_t size)
{
    uint64_t entry = rr_index_find(view, name);
    const rr_object_t old = entry != 0 ? rr_entry_object(view, entry) : (rr_object_t){0};
    if (entry != 0 && (kind != RRMM_STORE_VALUE || old.kind != RRMM_STORE_VALUE))
        return EEXIST;
    if (size > view->store->size)
        return ENOSPC;
    if (entry == 0) {
        entry = new_entry(view, name);
        count_objects(view, 1);
    }
    const uint64_t extent = rr_object_extent(kind, size);
    const uint64_t data = entry != 0 ? rr_space_alloc(view, RR_DATA_BODY + extent, true) : 0;
    if (data == 0)
        return ENOSPC;
    rr_word_store(view, data + RR_DATA_KIND, (uint64_t)kind << RR_KEY_LENGTH_BITS);
    rr_word_store(view, data + RR_DATA_SIZE, size);
    rr_entry_set_object(view, entry, (rr_object_t){data, kind});
    /* Last, so that the new body cannot take the place of the old. */
    if (old.data != 0)
        rr_space_free(view, old.data);
    view->change->body = data + RR_DATA_BODY;
    view->change->body_size = extent;
    return view->damaged ? EBADMSG : 0;
}

static int begin(rrmm_store_t *store, const char *text, rr_name_t *name, rr_store_view_t *view)
{
    const int error = rr_name_pack(name, store, text);
    return error != 0 ? error : rr_change_begin(store, view);
}

int rrmm_store_put(rrmm_store_t *store, const char *name, const void *data, size_t size)
{
    rr_name_t packed;
    rr_store_view_t view;
    int error = data == NULL && size != 0 ? EINVAL : begin(store, name, &packed, &view);
    if (error != 0)
        return error;
    error = bind(&view, &packed, RRMM_STORE_VALUE, size);
    if (error == 0) {
        rr_change_t *change = view.change;
        rr_value_write(store, change->body, data, size);
        if (store->durable && size <= RR_LOG_DIGEST_MAX)
            change->digest = rr_value_digest(store, change->body, (size_t)rr_value_lines(size));
    }
    return rr_change_end(&view, error);
}

int rrmm_store_alloc(rrmm_store_t *store, const char *name, size_t size, void **ptr)
{
    rr_name_t packed;
    rr_store_view_t view;
    int error = ptr == NULL ? EINVAL : begin(store, name, &packed, &view);
    if (error != 0)
        return error;
    error = bind(&view, &packed, RRMM_STORE_BLOCK, size);
    void *block = error == 0 ? memset(store->file.bytes + view.change->body, 0, size) : NULL;
    error = rr_change_end(&view, error);
    if (error == 0)
        *ptr = block;
    return error;
}

typedef struct {
    uint64_t body;
    size_t size;
} found_t;

static int locate(rr_store_view_t *view, const rr_name_t *name, rrmm_store_kind_t kind,
                  found_t *found)
{
    const uint64_t entry = rr_index_find(view, name);
    if (entry == 0)
        return ENOENT;
    const rr_object_t object = rr_entry_object(view, entry);
    if (object.kind != kind)
        return EINVAL;
    *found = (found_t){object.data + RR_DATA_BODY, rr_object_size(view, object)};
    return view->damaged ? EBADMSG : 0;
}

/* Finds an object of the given kind. A value is copied to `to` before a change can free it. */
static int look_up(rrmm_store_t *store, const char *text, rrmm_store_kind_t kind, void *to,
                   size_t capacity, found_t *found)
{
    rr_name_t name;
    int error = rr_name_pack(&name, store, text);
    if (error != 0)
        return error;
    rr_store_view_t view = rr_store_view(store);
    rr_lock_acquire(&store->reading);
    error = locate(&view, &name, kind, found);
    if (error == 0 && kind == RRMM_STORE_VALUE) {
        if (found->size <= capacity)
            rr_value_read(&view, found->body, to, found->size);
        else
            error = ERANGE;
    }
    rr_lock_release(&store->reading);
    return rr_store_view_end(&view, error);
}

int rrmm_store_get(rrmm_store_t *store, const char *name, void *to, size_t capacity, size_t *size)
{
    if (to == NULL && capacity != 0)
        return EINVAL;
    found_t found = {0};
    const int error = look_up(store, name, RRMM_STORE_VALUE, to, capacity, &found);
    if (size != NULL && (error == 0 || error == ERANGE))
        *size = found.size;
    return error;
}

int rrmm_store_find(rrmm_store_t *store, const char *name, void **ptr, size_t *size)
{
    found_t found = {0};
    const int error = look_up(store, name, RRMM_STORE_BLOCK, NULL, 0, &found);
    if (error == 0 && ptr != NULL)
        *ptr = store->file.bytes + found.body;
    if (error == 0 && size != NULL)
        *size = found.size;
    return error;
}

/* Takes an entry away, and with it the data block that `doomed` leads to. */
static void drop(rr_store_view_t *view, uint64_t entry, rr_object_t doomed)
{
    rr_index_unlink(view, entry);
    rr_space_free(view, entry);
    rr_space_free(view, doomed.data);
    count_objects(view, -1);
}

int rrmm_store_remove(rrmm_store_t *store, const char *name)
{
    rr_name_t packed;
    rr_store_view_t view;
    const int error = begin(store, name, &packed, &view);
    if (error != 0)
        return error;
    const uint64_t entry = rr_index_find(&view, &packed);
    if (entry != 0)
        drop(&view, entry, rr_entry_object(&view, entry));
    return rr_change_end(&view, entry != 0 ? 0 : ENOENT);
}

static int collect_rename(rr_store_view_t *view, const rr_name_t *from, const rr_name_t *to)
{
    const uint64_t source = rr_index_find(view, from);
    uint64_t target = rr_index_find(view, to);
    if (source == 0 || source == target)
        return source == 0 ? ENOENT : 0;
    const rr_object_t object = rr_entry_object(view, source);
    if (target != 0) {
        drop(view, source, rr_entry_object(view, target));
    } else if (to->count <= from->count) {
        rr_index_unlink(view, source);
        rr_index_add(view, target = source, to);
    } else {
        /* An entry is written through the log alone, so the new one may overlap the old. */
        rr_index_unlink(view, source);
        rr_space_free(view, source);
        target = new_entry(view, to);
        if (target == 0)
            return ENOSPC;
    }
    rr_entry_set_object(view, target, object);
    return 0;
}

int rrmm_store_rename(rrmm_store_t *store, const char *from, const char *to)
{
    rr_name_t source, target;
    rr_store_view_t view;
    int error = rr_name_pack(&target, store, to);
    if (error == 0)
        error = begin(store, from, &source, &view);
    return error != 0 ? error : rr_change_end(&view, collect_rename(&view, &source, &target));
}

int rrmm_store_link(rrmm_store_t *store, const void *ptr, rrmm_store_link_t *link)
{
    if (store == NULL || link == NULL)
        return EINVAL;
    const uintptr_t at = ptr != NULL ? (uintptr_t)ptr - (uintptr_t)store->file.bytes : 0;
    if (ptr != NULL && !rr_store_in_heap(store, at, 0))
        return ERANGE;
    *link = at;
    return 0;
}

int rrmm_store_follow(rrmm_store_t *store, rrmm_store_link_t link, size_t size, void **ptr)
{
    if (store == NULL || ptr == NULL)
        return EINVAL;
    if (link != 0 && !rr_store_in_heap(store, link, size))
        return ERANGE;
    *ptr = link != 0 ? store->file.bytes + link : NULL;
    return 0;
}
