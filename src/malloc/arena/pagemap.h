/* The page map is a radix tree from a block's address to its run, and to a tag that holds all that
 * free's fast path needs.
 *
 *   position  | ...      | slot: 8 | page: 16 | offset: 12 |     the address minus the origin
 *             '------ key -------'
 *   root      keys[slot], leaves[slot] -> leaf -> leaf (other keys with that slot)
 *   tag       | owner: 20 | class: 7 | 0: 5 |     the low 12 bits: the offset of the class's bin
 *
 * The origin is the first address covered, normally the start of the arena. So a heap of up to 256
 * MiB lies in the first leaf (key 0), whose lookup needs no comparison of keys.
 *
 * Every page of a span has an entry, and so has the first page of any other block; the rest are
 * zero. Entries are relaxed: whoever holds a block got it after its entries were written, and a tag
 * with a stale owner only selects a slower or faster path to the same span. */
#ifndef RR_MALLOC_ARENA_PAGEMAP_H
#define RR_MALLOC_ARENA_PAGEMAP_H

#include "malloc/arena/run.h"
#include "malloc/base/locks.h"

enum {
    RR_LEAF_SHIFT = 28,
    RR_LEAF_PAGES = 1 << (RR_LEAF_SHIFT - RR_PAGE_SHIFT),
    RR_MARK_SHIFT = 4,
    RR_LEAF_MARKS = 1 << (RR_LEAF_SHIFT - RR_MARK_SHIFT),
    RR_ROOT_SLOTS = 256,
    RR_TAG_CLASS_SHIFT = 5,
    RR_TAG_OWNER_SHIFT = 12,
    RR_TAG_BIN_MASK = (1 << RR_TAG_OWNER_SHIFT) - 1
};

typedef struct rr_leaf {
    _Atomic uint32_t tags[RR_LEAF_PAGES]; /* first, which saves free an addition */
    uintptr_t key;
    struct rr_leaf *_Atomic next;
    /* Set where a huge page was made and may be unsplit. Relaxed: it only saves a system call. */
    _Atomic bool huge[RR_LEAF_PAGES / (RR_HUGE_PAGE / RR_PAGE)];
    rr_run_t *_Atomic runs[RR_LEAF_PAGES];
    /* RR_LEAF_MARKS of them if rr_root.has_marks: see thread/marks.h. */
    _Alignas(RR_CACHE_LINE) _Atomic uint8_t marks[];
} rr_leaf_t;

/* A slot is filled once. An empty slot holds a key that belongs to another slot, so no lookup
 * matches it. */
typedef struct {
    _Atomic uintptr_t origin;        /* set once, before the first leaf */
    _Atomic size_t first_leaf_pages; /* 0 until there is a leaf */
    rr_leaf_t *_Atomic leaves[RR_ROOT_SLOTS];
    _Atomic uintptr_t keys[RR_ROOT_SLOTS];
    bool has_marks; /* set at start-up */
} rr_root_t;

extern RR_HIDDEN rr_root_t rr_root;

RR_INLINE uintptr_t rr_map_position(const void *address)
{
    return (uintptr_t)address - RR_LOAD(rr_root.origin);
}

RR_INLINE uintptr_t rr_map_key(const void *address)
{
    return rr_map_position(address) >> RR_LEAF_SHIFT;
}

RR_INLINE size_t rr_map_page(const void *address)
{
    return (rr_map_position(address) >> RR_PAGE_SHIFT) % RR_LEAF_PAGES;
}

typedef struct {
    uint32_t tag;
    rr_leaf_t *leaf;
    uintptr_t offset; /* of the address within the leaf's range */
} rr_map_entry_t;

RR_INLINE rr_map_entry_t rr_leaf_entry(rr_leaf_t *leaf, uintptr_t offset)
{
    return (rr_map_entry_t){RR_LOAD(leaf->tags[offset >> RR_PAGE_SHIFT]), leaf, offset};
}

/* Looks up an address whose leaf is the first in its slot; false for any other. */
RR_INLINE bool rr_map_fast_lookup(const void *address, rr_map_entry_t *entry)
{
    /* Both acquire loads pair with the stores in add_leaf. That matters only for an address that is
     * not a block. */
    const size_t first_leaf_pages =
        atomic_load_explicit(&rr_root.first_leaf_pages, memory_order_acquire);
    const uintptr_t position = rr_map_position(address);
    if (RR_LIKELY(position >> RR_PAGE_SHIFT < first_leaf_pages)) {
        *entry = rr_leaf_entry(RR_LOAD(rr_root.leaves[0]), position);
        return true;
    }
    const uintptr_t key = position >> RR_LEAF_SHIFT;
    if (atomic_load_explicit(&rr_root.keys[key % RR_ROOT_SLOTS], memory_order_acquire) != key)
        return false;
    *entry = rr_leaf_entry(RR_LOAD(rr_root.leaves[key % RR_ROOT_SLOTS]),
                           position % (1U << RR_LEAF_SHIFT));
    return true;
}

RR_INLINE rr_leaf_t *rr_map_leaf(const void *address)
{
    const uintptr_t key = rr_map_key(address);
    /* Acquire: the search reads the keys of leaves that other threads add meanwhile. */
    rr_leaf_t *leaf =
        atomic_load_explicit(&rr_root.leaves[key % RR_ROOT_SLOTS], memory_order_acquire);
    while (leaf != NULL && RR_UNLIKELY(leaf->key != key))
        leaf = atomic_load_explicit(&leaf->next, memory_order_acquire);
    return leaf;
}

RR_INLINE uint32_t rr_map_tag(const void *address)
{
    rr_leaf_t *leaf = rr_map_leaf(address);
    return leaf != NULL ? RR_LOAD(leaf->tags[rr_map_page(address)]) : 0;
}

RR_INLINE rr_run_t *rr_map_run(const void *address)
{
    rr_leaf_t *leaf = rr_map_leaf(address);
    return leaf != NULL ? RR_LOAD(leaf->runs[rr_map_page(address)]) : NULL;
}

RR_INLINE size_t rr_tag_class(uint32_t tag)
{
    return (tag & RR_TAG_BIN_MASK) >> RR_TAG_CLASS_SHIFT;
}

/* Writes the entries of `pages` pages, which the map covers. */
void rr_map_set_range(const char *start, size_t pages, rr_run_t *run, uint32_t tag);

/* The same for a block's one entry. */
RR_INLINE void rr_map_set(const char *start, rr_run_t *run, uint32_t tag)
{
    rr_leaf_t *leaf = rr_map_leaf(start);
    RR_STORE(leaf->tags[rr_map_page(start)], tag);
    RR_STORE(leaf->runs[rr_map_page(start)], run);
}

/* Records whether a covered address may lie in an unsplit huge page. */
void rr_map_set_huge(const char *address, bool huge);

/* Whether `edge`, one end of a range, may lie strictly inside a huge page. */
bool rr_map_splits_huge_page(const char *edge);

/* The next three may take the arena lock. */

/* Makes the map cover a range that starts on a page; false if there is no memory for that. */
bool rr_map_cover(const char *start, size_t size);

/* A leaf for rr_map_cover_with, or NULL. */
rr_leaf_t *rr_map_alloc_leaf(void);

/* Covers one page, and cannot fail. Keeps `leaf` as a spare if it is not needed. */
void rr_map_cover_with(const char *start, rr_leaf_t *leaf);

/* Purges the part of the map for a free range, whose entries are all zero. It purges `*budget`
 * bytes at most, and subtracts them; the rest stays resident. */
void rr_map_purge(const char *start, size_t size, size_t *budget);

#endif
