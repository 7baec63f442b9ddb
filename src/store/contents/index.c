/* Finds, links and walks the entries that give objects their names. */
#include "store/contents/index.h"

#include "store/contents/value.h"

#include <errno.h>
#include <string.h>

_Static_assert(RRMM_STORE_NAME_MAX == RR_KEY_LENGTH_MASK, "a key holds the length of any name");

/* Packs five bytes with two loads, since a wider load could pass the end of the text. */
static uint64_t pack_word(const uint8_t *bytes)
{
    _Static_assert(RR_NAME_BYTES_PER_WORD == 5, "one term for each byte");
    const uint32_t low =
        bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
    return low | (uint64_t)bytes[4] << 32;
}

int rr_name_pack(rr_name_t *name, const rr_store_t *store, const char *text)
{
    if (text == NULL || *text == '\0')
        return EINVAL;
    const size_t length = strnlen(text, RRMM_STORE_NAME_MAX + 1);
    if (length > RRMM_STORE_NAME_MAX)
        return ENAMETOOLONG;
    const uint8_t *bytes = (const uint8_t *)text;
    uint64_t hash = store->seed;
    size_t count = 0;
    for (size_t done = 0; done < length; done += RR_NAME_BYTES_PER_WORD) {
        uint64_t word = 0;
        if (length - done >= RR_NAME_BYTES_PER_WORD)
            word = pack_word(bytes + done);
        else
            for (size_t i = length; i > done; i--)
                word = word << 8 | bytes[i - 1];
        name->words[count++] = word;
        hash = rr_store_hash_step(hash, word);
    }
    name->count = count;
    name->key = (rr_store_hash_finish(hash) & ~(uint64_t)RR_KEY_LENGTH_MASK) | length;
    return 0;
}

static uint64_t name_word_at(uint64_t entry, size_t i)
{
    return entry + RR_ENTRY_NAME + i * RR_STORE_WORD;
}

uint64_t rr_entry_text(rr_store_view_t *view, uint64_t entry, char text[RRMM_STORE_NAME_MAX + 1])
{
    const uint64_t key = rr_word_load(view, entry + RR_ENTRY_KEY);
    const size_t length = key & RR_KEY_LENGTH_MASK;
    uint64_t word = 0;
    for (size_t i = 0; i < length; i++, word >>= 8) {
        if (i % RR_NAME_BYTES_PER_WORD == 0)
            word = rr_word_load(view, name_word_at(entry, i / RR_NAME_BYTES_PER_WORD));
        text[i] = (char)word;
    }
    text[length] = '\0';
    rr_name_t name = {0};
    rr_store_expect(view, word == 0 && rr_name_pack(&name, view->store, text) == 0 &&
                              (name.key & RR_KEY_LENGTH_MASK) == length);
    return name.key;
}

void rr_entry_name(rr_store_view_t *view, uint64_t entry, char text[RRMM_STORE_NAME_MAX + 1])
{
    const uint64_t key = rr_entry_text(view, entry, text);
    rr_store_expect(view, key == rr_word_load(view, entry + RR_ENTRY_KEY));
}

rr_object_t rr_entry_object(rr_store_view_t *view, uint64_t entry)
{
    const uint64_t word = rr_word_load(view, entry + RR_ENTRY_DATA);
    const uint64_t kind = word % RR_BLOCK_ALIGNMENT;
    rr_store_expect(view, kind == RRMM_STORE_VALUE || kind == RRMM_STORE_BLOCK);
    return (rr_object_t){word - kind, (rrmm_store_kind_t)kind};
}

void rr_entry_set_object(rr_store_view_t *view, uint64_t entry, rr_object_t object)
{
    rr_word_store(view, entry + RR_ENTRY_DATA, object.data + object.kind);
}

uint64_t rr_object_extent(rrmm_store_kind_t kind, uint64_t size)
{
    return kind == RRMM_STORE_VALUE ? rr_value_lines(size) * RR_VALUE_LINE_COST : size;
}

size_t rr_object_size(rr_store_view_t *view, rr_object_t object)
{
    const uint64_t size = rr_word_load(view, object.data + RR_DATA_SIZE);
    const uint64_t extent = rr_object_extent(object.kind, size);
    return rr_store_expect(view, rr_store_in_heap(view->store, object.data, RR_DATA_BODY + extent))
               ? (size_t)size
               : 0;
}

static uint64_t bucket_of(const rr_store_t *store, uint64_t key)
{
    return store->heap_end + rr_index_chain(store, key) * RR_STORE_WORD;
}

/* The entry that the word at `link` leads to; 0 at the end of the chain or once the view is marked.
 * A bucket lies above every entry, so the rule that links point downwards covers buckets too. */
RR_INLINE uint64_t follow(rr_store_view_t *view, uint64_t link)
{
    const uint64_t entry = rr_word_load(view, link);
    const bool in_order = entry + RR_ENTRY_NAME <= link && entry % RR_BLOCK_ALIGNMENT == 0 &&
                          entry >= RR_AT_HEAP && entry < view->store->heap_end;
    return rr_store_expect(view, entry == 0 || in_order) ? entry : 0;
}

RR_INLINE bool has_name(rr_store_view_t *view, uint64_t entry, const rr_name_t *name)
{
    if (rr_word_load(view, entry + RR_ENTRY_KEY) != name->key)
        return false;
    for (size_t i = 0; i < name->count; i++)
        if (rr_word_load(view, name_word_at(entry, i)) != name->words[i])
            return false;
    return true;
}

uint64_t rr_index_find(rr_store_view_t *view, const rr_name_t *name)
{
    uint64_t entry = follow(view, bucket_of(view->store, name->key));
    while (entry != 0 && !has_name(view, entry, name))
        entry = follow(view, entry + RR_ENTRY_NEXT);
    return entry;
}

bool rr_entry_has_name(rr_store_view_t *view, uint64_t entry, const rr_name_t *name)
{
    return has_name(view, entry, name);
}

void rr_index_wipe(const rr_store_t *store)
{
    rr_store_wipe(store, store->heap_end, store->heap_end + store->buckets * RR_STORE_WORD);
}

/* The link that leads to `entry`, or would if the entry were in its chain. */
static uint64_t link_for(rr_store_view_t *view, uint64_t entry)
{
    uint64_t link = bucket_of(view->store, rr_word_load(view, entry + RR_ENTRY_KEY));
    for (uint64_t next; (next = follow(view, link)) > entry;)
        link = next + RR_ENTRY_NEXT;
    return link;
}

void rr_index_link(rr_store_view_t *view, uint64_t entry)
{
    const uint64_t link = link_for(view, entry);
    rr_word_store(view, entry + RR_ENTRY_NEXT, follow(view, link));
    rr_word_store(view, link, entry);
}

void rr_index_unlink(rr_store_view_t *view, uint64_t entry)
{
    const uint64_t link = link_for(view, entry);
    rr_store_expect(view, follow(view, link) == entry);
    rr_word_store(view, link, follow(view, entry + RR_ENTRY_NEXT));
}

void rr_index_add(rr_store_view_t *view, uint64_t entry, const rr_name_t *name)
{
    rr_word_store(view, entry + RR_ENTRY_KEY, name->key);
    for (size_t i = 0; i < name->count; i++)
        rr_word_store(view, name_word_at(entry, i), name->words[i]);
    rr_index_link(view, entry);
}

void rr_index_walk_chain(rr_store_view_t *view, uint64_t number, rr_entry_fn *visit, void *context)
{
    const rr_store_t *store = view->store;
    bool damaged = view->damaged;
    view->damaged = false;
    for (uint64_t entry = follow(view, store->heap_end + number * RR_STORE_WORD); entry != 0;
         entry = follow(view, entry + RR_ENTRY_NEXT)) {
        /* Each entry must belong to this bucket, so none is visited twice. */
        const uint64_t key = rr_word_load(view, entry + RR_ENTRY_KEY);
        if (!rr_store_expect(view, rr_index_chain(store, key) == number))
            break;
        visit(context, view, entry);
        damaged |= view->damaged;
        view->damaged = false;
    }
    view->damaged |= damaged;
}

void rr_index_walk(rr_store_view_t *view, rr_entry_fn *visit, void *context)
{
    for (uint64_t i = 0; i < view->store->buckets; i++)
        rr_index_walk_chain(view, i, visit, context);
}
