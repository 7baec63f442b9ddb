/* Builds and searches the table of orphaned entries. */
#include "store/contents/orphans.h"

#include "store/contents/space.h"

#include <limits.h>
#include <stdlib.h>

enum {
    INITIAL_CAPACITY = 64
};

typedef struct {
    uint64_t key, entry;
} row_t;

typedef struct {
    uint64_t seed, size, epoch; /* of the store that it is for */
    row_t *rows;                /* in the order of their keys */
    size_t count, capacity;
    bool is_uncertain; /* damage may have hidden an entry from the heap walk too */
    bool is_new;
    uint8_t broken[]; /* a bit for each chain */
} table_t;

/* A word that changes with each task. A writer of release 1.1 does not record its tasks, so a live
 * reader of its format must assume that any change was a task. */
static uint64_t epoch_of(const rr_store_view_t *view)
{
    rr_store_view_t scratch = {.store = view->store, .change = view->change};
    const bool notes_tasks = view->store->salt_step != 0 || view->store->handle != NULL;
    return rr_word_load(&scratch, notes_tasks ? RR_AT_LONG : RR_AT_STATE);
}

static bool is_broken(const table_t *table, uint64_t chain)
{
    return table->broken[chain / CHAR_BIT] >> chain % CHAR_BIT & 1;
}

static void set_broken(table_t *table, uint64_t chain)
{
    table->broken[chain / CHAR_BIT] |= (uint8_t)(1U << chain % CHAR_BIT);
}

/* New names can still be added to a chain that only has a damaged name, so a miss in the table then
 * proves nothing. */
static void check_name(void *table, rr_store_view_t *view, uint64_t entry)
{
    char text[RRMM_STORE_NAME_MAX + 1];
    rr_entry_name(view, entry, text);
    ((table_t *)table)->is_uncertain |= view->damaged;
}

static bool grow_table(table_t *table)
{
    if (table->count < table->capacity)
        return true;
    const size_t capacity = rr_max(INITIAL_CAPACITY, 2 * table->capacity);
    row_t *rows = reallocarray(table->rows, capacity, sizeof *rows);
    if (rows == NULL)
        return false;
    table->rows = rows;
    table->capacity = capacity;
    return true;
}

static void add_row(void *context, rr_store_view_t *view, uint64_t block, uint64_t size)
{
    table_t *table = context;
    const uint64_t key = rr_word_load(view, block + RR_ENTRY_KEY);
    (void)size;
    table->is_uncertain |= view->damaged;
    if ((key & RR_KEY_LENGTH_MASK) == 0 || !is_broken(table, rr_index_chain(view->store, key)))
        return;
    if (grow_table(table))
        table->rows[table->count++] = (row_t){key, block};
    else
        table->is_uncertain = true;
}

static int by_key(const void *left, const void *right)
{
    const uint64_t one = ((const row_t *)left)->key, other = ((const row_t *)right)->key;
    return (one > other) - (one < other);
}

static table_t *make_table(const rr_store_view_t *view)
{
    rr_store_t *store = view->store;
    table_t *table = calloc(1, sizeof *table + (size_t)store->buckets / CHAR_BIT + 1);
    if (table == NULL)
        return NULL;
    table->seed = store->seed;
    table->size = store->size;
    table->epoch = epoch_of(view);
    table->is_new = true;
    rr_store_begin_scan(store);
    for (uint64_t chain = 0; chain < store->buckets; chain++) {
        rr_store_view_t scratch = {.store = store};
        rr_index_walk_chain(&scratch, chain, check_name, table);
        if (scratch.damaged)
            set_broken(table, chain);
    }
    if (rr_space_headers(store, 0, add_row, table) != store->heap_end)
        table->is_uncertain = true;
    rr_store_end_scan(store);
    if (table->count != 0)
        qsort(table->rows, table->count, sizeof *table->rows, by_key);
    return table;
}

static size_t first_row_of(const table_t *table, uint64_t key)
{
    size_t low = 0;
    for (size_t high = table->count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (table->rows[middle].key < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* A row above the break in its chain may have been removed since. */
static uint64_t search(const table_t *table, rr_store_view_t *view, const rr_name_t *name)
{
    view->damaged = table->is_uncertain;
    for (size_t i = first_row_of(table, name->key);
         i < table->count && table->rows[i].key == name->key; i++) {
        rr_store_view_t scratch = {.store = view->store, .change = view->change};
        const uint64_t entry = table->rows[i].entry;
        if (rr_space_is_in_use(&scratch, entry) && rr_entry_has_name(&scratch, entry, name) &&
            !scratch.damaged) {
            view->damaged = false;
            return entry;
        }
        view->damaged |= scratch.damaged;
    }
    return 0;
}

uint64_t rr_orphans_find(rr_store_view_t *view, const rr_name_t *name)
{
    const rr_store_t *store = view->store;
    table_t *table = rr_copies_pointer(view->reader->orphans);
    if (table == NULL || table->seed != store->seed || table->size != store->size ||
        table->epoch != epoch_of(view) || !is_broken(table, rr_index_chain(store, name->key))) {
        if (view->change != NULL)
            return 0;
        rr_orphans_free(view->reader);
        table = make_table(view);
        rr_copies_set_pointer(view->reader->orphans, table);
    }
    return table != NULL && is_broken(table, rr_index_chain(store, name->key))
               ? search(table, view, name)
               : 0;
}

void rr_orphans_end_attempt(rrmm_store_t *handle, bool is_consistent)
{
    table_t *table = rr_copies_pointer(handle->orphans);
    if (table != NULL && is_consistent)
        table->is_new = false;
    else if (table != NULL && table->is_new)
        rr_orphans_free(handle);
}

void rr_orphans_free(rrmm_store_t *handle)
{
    table_t *table = rr_copies_pointer(handle->orphans);
    if (table != NULL)
        free(table->rows);
    free(table);
    rr_copies_set_pointer(handle->orphans, NULL);
}
