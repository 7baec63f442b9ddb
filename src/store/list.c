/* Lists the objects of a store, from a copy of their names so that the caller may change it. */
#include "store/read.h"
#include "store/repair/salvage.h"

#include <stdlib.h>
#include <string.h>

enum {
    INITIAL_CAPACITY = 64
};

typedef struct {
    char *name;
    size_t size;
    rrmm_store_kind_t kind;
} item_t;

typedef struct {
    item_t *items;
    size_t count, capacity;
    bool out_of_memory;
} listing_t;

static bool grow_listing(listing_t *listing)
{
    if (listing->count < listing->capacity)
        return true;
    const size_t capacity = rr_max(INITIAL_CAPACITY, 2 * listing->capacity);
    item_t *items = realloc(listing->items, capacity * sizeof *items);
    if (items == NULL)
        return false;
    listing->items = items;
    listing->capacity = capacity;
    return true;
}

static void add(listing_t *listing, rr_store_view_t *view, uint64_t entry, rr_object_t object,
                size_t size)
{
    char name[RRMM_STORE_NAME_MAX + 1];
    rr_entry_name(view, entry, name);
    if (view->damaged || listing->out_of_memory)
        return;
    char *copy = grow_listing(listing) ? strdup(name) : NULL;
    if (copy != NULL)
        listing->items[listing->count++] = (item_t){copy, size, object.kind};
    else
        listing->out_of_memory = true;
}

static void add_entry(void *listing, rr_store_view_t *view, uint64_t entry)
{
    const rr_object_t object = rr_entry_object(view, entry);
    add(listing, view, entry, object, object.data != 0 ? rr_object_size(view, object) : 0);
}

static void clear_listing(listing_t *listing)
{
    while (listing->count != 0)
        free(listing->items[--listing->count].name);
    listing->out_of_memory = false;
}

static int collect(rr_store_view_t *view, void *context)
{
    listing_t *listing = context;
    clear_listing(listing);
    rr_index_walk(view, add_entry, listing);
    if (!view->damaged)
        return 0;
    clear_listing(listing);
    rr_salvage_t salvage;
    listing->out_of_memory = rr_salvage(view->store, true, &salvage) != 0;
    for (size_t i = 0; i < salvage.count; i++) {
        const rr_salvaged_t *found = &salvage.found[i];
        add(listing, &(rr_store_view_t){.store = view->store}, found->entry, found->object,
            (size_t)found->size);
    }
    free(salvage.found);
    return 0;
}

static int by_name(const void *left, const void *right)
{
    return strcmp(((const item_t *)left)->name, ((const item_t *)right)->name);
}

int rrmm_store_list(rrmm_store_t *store, rrmm_store_list_fn *fn, void *data)
{
    if (store == NULL || fn == NULL)
        return EINVAL;
    listing_t listing = {0};
    const int error = rr_store_read(store, RR_READ_WHOLE, collect, &listing);
    if (error != 0 && error != EBADMSG)
        clear_listing(&listing);

    int result = listing.out_of_memory ? ENOMEM : 0;
    if (listing.count != 0)
        qsort(listing.items, listing.count, sizeof *listing.items, by_name);
    for (size_t i = 0; i < listing.count; i++) {
        const item_t *item = &listing.items[i];
        const rrmm_store_entry_t entry = {
            .name = item->name, .size = item->size, .kind = item->kind};
        if (result == 0)
            result = fn(data, &entry);
        free(item->name);
    }
    free(listing.items);
    return result != 0 ? result : error;
}
