/*
 * The index: a hash table whose buckets head chains of entries. A chain runs from higher offsets
 * to lower ones, so no content of the file can make it a loop.
 */
#ifndef RR_STORE_INDEX_H
#define RR_STORE_INDEX_H

#include "store/base/view.h"

enum {
    RR_NAME_WORDS_MAX = (RRMM_STORE_NAME_MAX + RR_NAME_BYTES_PER_WORD - 1) / RR_NAME_BYTES_PER_WORD
};

/* A name as an entry holds it. */
typedef struct {
    uint64_t key;
    size_t count;
    uint64_t words[RR_NAME_WORDS_MAX];
} rr_name_t;

/* What an entry leads to. `data` is 0 if damage has left nothing but the name. */
typedef struct {
    uint64_t data;
    rrmm_store_kind_t kind;
} rr_object_t;

typedef void rr_entry_fn(void *context, rr_store_view_t *view, uint64_t entry);

/* 0, EINVAL or ENAMETOOLONG. */
int rr_name_pack(rr_name_t *name, const rr_store_t *store, const char *text);

/* Reads the name of an entry, and marks the view unless it agrees with the entry's key. */
void rr_entry_name(rr_store_view_t *view, uint64_t entry, char text[RRMM_STORE_NAME_MAX + 1]);

/* The same, using only the length in that key. It returns the key that the name should have. */
uint64_t rr_entry_text(rr_store_view_t *view, uint64_t entry, char text[RRMM_STORE_NAME_MAX + 1]);

rr_object_t rr_entry_object(rr_store_view_t *view, uint64_t entry);
void rr_entry_set_object(rr_store_view_t *view, uint64_t entry, rr_object_t object);

/* The first word of a data block, for the name that has this key. */
RR_INLINE uint64_t rr_data_label(const rr_store_t *store, rrmm_store_kind_t kind, uint64_t key)
{
    const uint64_t owner = key & ~(uint64_t)(RR_LABEL_KIND_MASK | RR_KEY_LENGTH_MASK);
    return (store->salt_step != 0 ? owner : 0) | (uint64_t)kind << RR_KEY_LENGTH_BITS;
}

/* The kind in such a word, if it is one. */
RR_INLINE rrmm_store_kind_t rr_label_kind(uint64_t label)
{
    return (rrmm_store_kind_t)((label & RR_LABEL_KIND_MASK) >> RR_KEY_LENGTH_BITS);
}

/* Marks the view if the data block belongs to another name, as it may after a lost write. Before
 * version 3 this cannot be detected. */
RR_INLINE void rr_object_check_owner(rr_store_view_t *view, rr_object_t object, uint64_t key)
{
    if (view->store->salt_step != 0)
        rr_store_expect(view, rr_word_load(view, object.data + RR_DATA_LABEL) ==
                                  rr_data_label(view->store, object.kind, key));
}

/* The bytes of an object's body. */
uint64_t rr_object_extent(rrmm_store_kind_t kind, uint64_t size);

/* The size of an object. Unless the view is marked, its whole body lies within the heap. */
size_t rr_object_size(rr_store_view_t *view, rr_object_t object);

/* The bytes of an entry with that key. */
RR_INLINE uint64_t rr_entry_size(uint64_t key)
{
    const uint64_t length = key & RR_KEY_LENGTH_MASK;
    return RR_ENTRY_NAME +
           (length + RR_NAME_BYTES_PER_WORD - 1) / RR_NAME_BYTES_PER_WORD * RR_STORE_WORD;
}

/* The bucket number for that key. */
RR_INLINE uint64_t rr_index_chain(const rr_store_t *store, uint64_t key)
{
    return (key >> RR_KEY_LENGTH_BITS) * store->buckets >> 32;
}

/* The entry of that name, or 0. */
uint64_t rr_index_find(rr_store_view_t *view, const rr_name_t *name);

bool rr_entry_has_name(rr_store_view_t *view, uint64_t entry, const rr_name_t *name);

void rr_index_wipe(const rr_store_t *store);

/* Writes the name to `entry`, a block of the heap, and links it in. */
void rr_index_add(rr_store_view_t *view, uint64_t entry, const rr_name_t *name);

/* Links in, or takes out, an entry that has its name. */
void rr_index_link(rr_store_view_t *view, uint64_t entry);
void rr_index_unlink(rr_store_view_t *view, uint64_t entry);

/* Calls `visit` for every reachable entry, each time with the view unmarked. Damage skips at most
 * the rest of one chain, and leaves the view marked at the end. */
void rr_index_walk(rr_store_view_t *view, rr_entry_fn *visit, void *context);

/* The same for one bucket. */
void rr_index_walk_chain(rr_store_view_t *view, uint64_t number, rr_entry_fn *visit, void *context);

#endif
