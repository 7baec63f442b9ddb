/* The calls that read a few objects, and those that convert between pointers and links. */
#include "store/read.h"

#include "store/contents/orphans.h"
#include "store/contents/space.h"
#include "store/contents/value.h"

typedef struct {
    uint64_t body;
    size_t size;
} found_t;

RR_INLINE int locate(rr_store_view_t *view, const char *text, rrmm_store_kind_t kind,
                     found_t *found)
{
    rr_name_t name;
    const int error = rr_name_pack(&name, view->store, text);
    if (error != 0)
        return error;
    uint64_t entry = rr_index_find(view, &name);
    if (RR_UNLIKELY(view->damaged))
        entry = rr_orphans_find(view, &name);
    if (entry == 0)
        return view->damaged ? EBADMSG : ENOENT;
    const rr_object_t object = rr_entry_object(view, entry);
    if (!rr_store_expect(view, object.data != 0) || object.kind != kind)
        return view->damaged ? EBADMSG : EINVAL;
    rr_object_check_owner(view, object, name.key);
    *found = (found_t){object.data + RR_DATA_BODY, rr_object_size(view, object)};
    return view->damaged ? EBADMSG : 0;
}

RR_INLINE int read_value(rr_store_view_t *view, void *context)
{
    rrmm_store_read_t *read = context;
    found_t found = {0};
    int error = read->to == NULL && read->capacity != 0
                    ? EINVAL
                    : locate(view, read->name, RRMM_STORE_VALUE, &found);
    if (error == 0 && found.size > read->capacity)
        error = ERANGE;
    if (error == 0)
        rr_value_read(view, found.body, read->to, found.size);
    read->size = view->damaged ? 0 : found.size;
    return view->damaged ? EBADMSG : error;
}

int rrmm_store_get(rrmm_store_t *store, const char *name, void *to, size_t capacity, size_t *size)
{
    if (store == NULL)
        return EINVAL;
    rrmm_store_read_t read = {.name = name, .to = to, .capacity = capacity};
    const int error = rr_store_read(store, RR_READ_SOME, read_value, &read);
    if (size != NULL && (error == 0 || error == ERANGE))
        *size = read.size;
    return error;
}

typedef struct {
    rrmm_store_read_t *reads;
    size_t count;
    bool found_damage;
    int first_error;
} many_t;

static int read_values(rr_store_view_t *view, void *context)
{
    many_t *many = context;
    bool damaged = false;
    many->first_error = 0;
    for (size_t i = 0; i < many->count; i++) {
        view->damaged = false;
        many->reads[i].error = read_value(view, &many->reads[i]);
        damaged |= view->damaged;
        if (many->first_error == 0)
            many->first_error = many->reads[i].error;
    }
    view->damaged = damaged;
    many->found_damage = damaged;
    return 0;
}

int rrmm_store_get_many(rrmm_store_t *store, rrmm_store_read_t *reads, size_t count)
{
    if (store == NULL || (reads == NULL && count != 0))
        return EINVAL;
    many_t many = {reads, count, false, 0};
    const int error = rr_store_read(store, RR_READ_SOME, read_values, &many);
    if (error == 0 || (error == EBADMSG && many.found_damage))
        return many.first_error;
    for (size_t i = 0; i < count; i++) {
        reads[i].error = error;
        reads[i].size = 0;
    }
    return error;
}

typedef struct {
    const char *name;
    found_t found;
} block_t;

static int find_block(rr_store_view_t *view, void *context)
{
    block_t *block = context;
    return locate(view, block->name, RRMM_STORE_BLOCK, &block->found);
}

static void mapping_of(rrmm_store_t *handle, const void *ptr, rr_store_t *store)
{
    rr_store_enter(store, handle);
    if (store->live)
        rr_live_mapping(handle, ptr, store);
}

int rrmm_store_find(rrmm_store_t *store, const char *name, void **ptr, size_t *size)
{
    block_t block = {.name = name};
    const int error =
        store == NULL ? EINVAL : rr_store_read(store, RR_READ_SOME, find_block, &block);
    if (error != 0)
        return error;
    rr_store_t local;
    mapping_of(store, NULL, &local);
    if (ptr != NULL) {
        rr_store_expect_block(&local, block.found.size);
        *ptr = local.file.bytes + block.found.body;
    }
    if (size != NULL)
        *size = block.found.size;
    return 0;
}

int rrmm_store_link(rrmm_store_t *store, const void *ptr, rrmm_store_link_t *link)
{
    rr_store_t local;
    if (store == NULL || link == NULL)
        return EINVAL;
    mapping_of(store, ptr, &local);
    const uintptr_t at = ptr != NULL ? (uintptr_t)ptr - (uintptr_t)local.file.bytes : 0;
    if (ptr != NULL && !rr_store_in_heap(&local, at, 0))
        return ERANGE;
    *link = at;
    return 0;
}

static int read_stats(rr_store_view_t *view, void *context)
{
    rrmm_store_stats_t *stats = context;
    stats->size = (size_t)view->store->size;
    stats->version = rr_store_version(view->store);
    stats->objects = (size_t)rr_word_load(view, RR_AT_OBJECTS);
    rr_space_usage(view, &stats->capacity, &stats->used);
    return 0;
}

int rrmm_store_follow(rrmm_store_t *store, rrmm_store_link_t link, size_t size, void **ptr)
{
    rr_store_t local;
    if (store == NULL || ptr == NULL)
        return EINVAL;
    mapping_of(store, NULL, &local);
    /* Any read makes a live reader notice that the store has grown. */
    if (link != 0 && local.live && !rr_store_in_heap(&local, link, size) &&
        rr_live_read(store, RR_READ_SOME, read_stats, &(rrmm_store_stats_t){0}) == 0)
        mapping_of(store, NULL, &local);
    if (link != 0 && !rr_store_in_heap(&local, link, size))
        return ERANGE;
    *ptr = link != 0 ? local.file.bytes + link : NULL;
    return 0;
}

int rrmm_store_stats(rrmm_store_t *store, rrmm_store_stats_t *stats)
{
    if (store == NULL || stats == NULL)
        return EINVAL;
    rrmm_store_stats_t found = {0};
    const int error = rr_store_read(store, RR_READ_SOME, read_stats, &found);
    /* Relaxed: they are only counters. */
    found.corrected = atomic_load_explicit(&store->corrected, memory_order_relaxed);
    found.uncorrectable = atomic_load_explicit(&store->uncorrectable, memory_order_relaxed);
    if (error == 0)
        *stats = found;
    return error;
}
