/* Collects the entries that can still be reached, and validates their data blocks. */
#include "store/repair/salvage.h"

#include "store/contents/space.h"

#include <stdlib.h>

enum {
    INITIAL_CAPACITY = 64
};

static bool grow_list(rr_salvage_t *salvage)
{
    if (salvage->count < salvage->capacity)
        return true;
    const size_t capacity = rr_max(INITIAL_CAPACITY, 2 * salvage->capacity);
    rr_salvaged_t *found = reallocarray(salvage->found, capacity, sizeof *found);
    salvage->out_of_memory |= found == NULL;
    if (found == NULL)
        return false;
    salvage->found = found;
    salvage->capacity = capacity;
    return true;
}

/* A damaged label can be rebuilt from the entry. A valid but different one means that the block is
 * not this entry's. */
static void validate_data(rr_store_t *store, rr_salvaged_t *found)
{
    rr_store_view_t view = {.store = store};
    const rr_object_t object = rr_entry_object(&view, found->entry);
    const uint64_t label = rr_word_peek(store, object.data + RR_DATA_LABEL);
    const uint64_t size = rr_object_size(&view, object);
    const uint64_t stride =
        rr_space_stride(RR_DATA_BODY + rr_object_extent(object.kind, size), true);
    const bool is_there =
        !view.damaged && rr_space_is_valid_block(store, (rr_used_block_t){object.data, stride}) &&
        (label == rr_data_label(store, object.kind, found->key) || label >= RR_GUARD_LIMIT);
    const rrmm_store_kind_t was = object.kind == RRMM_STORE_BLOCK ? object.kind : RRMM_STORE_VALUE;
    found->object = is_there ? object : (rr_object_t){0, was};
    found->size = is_there ? size : 0;
}

static void add(rr_salvage_t *salvage, rr_store_t *store, uint64_t entry, bool is_indexed)
{
    rr_store_view_t view = {.store = store};
    char text[RRMM_STORE_NAME_MAX + 1];
    const uint64_t key = rr_entry_text(&view, entry, text);
    const rr_used_block_t block = {entry, rr_space_stride(rr_entry_size(key), false)};
    if (view.damaged || !rr_space_is_valid_block(store, block) ||
        (salvage->trusts_keys && key != rr_word_load(&view, entry + RR_ENTRY_KEY)) ||
        !grow_list(salvage))
        return;
    rr_salvaged_t *found = &salvage->found[salvage->count++];
    *found =
        (rr_salvaged_t){.entry = entry, .key = key, .name_hash = key, .is_indexed = is_indexed};
    for (const char *byte = text; *byte != '\0'; byte++)
        found->name_hash = rr_store_hash_step(found->name_hash, (uint8_t)*byte);
    validate_data(store, found);
}

static void add_indexed(void *salvage, rr_store_view_t *view, uint64_t entry)
{
    const size_t before = ((rr_salvage_t *)salvage)->count;
    add(salvage, view->store, entry, true);
    view->damaged |= ((rr_salvage_t *)salvage)->count == before;
}

static void add_block(void *salvage, rr_store_view_t *view, uint64_t block, uint64_t size)
{
    (void)size;
    add(salvage, view->store, block, false);
}

static int order(uint64_t one, uint64_t other)
{
    return (one > other) - (one < other);
}

static int by_entry(const void *left, const void *right)
{
    return order(((const rr_salvaged_t *)left)->entry, ((const rr_salvaged_t *)right)->entry);
}

/* Of two with one name, the first is the one that a get would have found. */
static int by_name(const void *left, const void *right)
{
    const rr_salvaged_t *one = left, *other = right;
    if (one->name_hash != other->name_hash)
        return order(one->name_hash, other->name_hash);
    return one->is_indexed != other->is_indexed ? order(other->is_indexed, one->is_indexed)
                                                : order(other->entry, one->entry);
}

static void sort(rr_salvage_t *salvage, int (*compare)(const void *, const void *))
{
    if (salvage->count != 0)
        qsort(salvage->found, salvage->count, sizeof *salvage->found, compare);
}

/* Where a damaged header stops the walk, it resumes at the next entry that the index has. */
static void walk_heap(rr_store_t *store, rr_salvage_t *salvage)
{
    const size_t indexed = salvage->count;
    uint64_t stop = rr_space_headers(store, 0, add_block, salvage);
    for (size_t i = 0; i < indexed; i++)
        if (salvage->found[i].entry > stop)
            stop = rr_space_headers(store, salvage->found[i].entry, add_block, salvage);
}

static bool has_intact_heap(rr_store_t *store)
{
    rr_store_view_t view = {.store = store};
    rr_space_verify(&view);
    return !view.damaged;
}

int rr_salvage(rr_store_t *store, bool trusts_keys, rr_salvage_t *salvage)
{
    *salvage = (rr_salvage_t){.trusts_keys = trusts_keys};
    rr_store_view_t index = {.store = store};
    rr_index_walk(&index, add_indexed, salvage);
    sort(salvage, by_entry);
    /* If a change was half applied, its block headers may lead to stale ones left by a clear. So an
     * intact index is trusted over a damaged heap. */
    if (index.damaged || has_intact_heap(store))
        walk_heap(store, salvage);
    sort(salvage, by_name);
    size_t kept = 0;
    for (size_t i = 0; i < salvage->count; i++)
        if (kept == 0 || salvage->found[i].name_hash != salvage->found[kept - 1].name_hash)
            salvage->found[kept++] = salvage->found[i];
    salvage->count = kept;
    sort(salvage, by_entry);
    return salvage->out_of_memory ? ENOMEM : 0;
}
