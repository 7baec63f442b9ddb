/* Grows and writes the page map. */
#include "malloc/arena/pagemap.h"

#include "malloc/arena/arena.h"
#include "malloc/arena/tuning.h"
#include "malloc/base/metadata.h"
#include "os/memory.h"

rr_root_t rr_root = {.keys = {1}};

static rr_leaf_t *spare_leaves; /* linked through `next`, under the arena lock */

rr_leaf_t *rr_map_alloc_leaf(void)
{
    rr_malloc_lock(&rr_arena.lock);
    rr_leaf_t *leaf = spare_leaves;
    if (leaf != NULL)
        spare_leaves = RR_LOAD(leaf->next);
    rr_malloc_unlock(&rr_arena.lock);
    return leaf != NULL ? leaf
                        : rr_meta_alloc(sizeof *leaf + (rr_root.has_marks ? RR_LEAF_MARKS : 0));
}

static void add_leaf(rr_leaf_t *leaf, uintptr_t key)
{
    RR_STORE(leaf->next, NULL);
    leaf->key = key;

    const size_t slot = key % RR_ROOT_SLOTS;
    rr_leaf_t *_Atomic *link = &rr_root.leaves[slot];
    while (RR_LOAD(*link) != NULL)
        link = &RR_LOAD(*link)->next;
    /* Release, all three: readers take no lock, and must see the leaf initialised. */
    atomic_store_explicit(link, leaf, memory_order_release);
    if (link == &rr_root.leaves[slot])
        atomic_store_explicit(&rr_root.keys[slot], key, memory_order_release);
    if (key == 0)
        atomic_store_explicit(&rr_root.first_leaf_pages, RR_LEAF_PAGES, memory_order_release);
}

void rr_map_cover_with(const char *start, rr_leaf_t *leaf)
{
    rr_malloc_lock(&rr_arena.lock);
    if (RR_LOAD(rr_root.first_leaf_pages) == 0)
        RR_STORE(rr_root.origin, (uintptr_t)start);
    if (rr_map_leaf(start) == NULL) {
        add_leaf(leaf, rr_map_key(start));
    } else {
        RR_STORE(leaf->next, spare_leaves);
        spare_leaves = leaf;
    }
    rr_malloc_unlock(&rr_arena.lock);
}

bool rr_map_cover(const char *start, size_t size)
{
    for (size_t done = 0; done < size;
         done += (RR_LEAF_PAGES - rr_map_page(start + done)) * RR_PAGE) {
        /* Acquire: once the first leaf exists, the origin no longer changes. */
        if (atomic_load_explicit(&rr_root.first_leaf_pages, memory_order_acquire) != 0 &&
            rr_map_leaf(start + done) != NULL)
            continue;
        rr_leaf_t *leaf = rr_map_alloc_leaf();
        if (leaf == NULL)
            return false;
        rr_map_cover_with(start + done, leaf);
    }
    return true;
}

static _Atomic bool *huge_flag(const char *address)
{
    const char *start = (const char *)rr_align_down((uintptr_t)address, RR_HUGE_PAGE);
    rr_leaf_t *leaf = rr_map_leaf(start);
    return leaf != NULL ? &leaf->huge[rr_map_page(start) / (RR_HUGE_PAGE / RR_PAGE)] : NULL;
}

void rr_map_set_huge(const char *address, bool huge)
{
    _Atomic bool *flag = huge_flag(address);
    if (flag != NULL)
        RR_STORE(*flag, huge);
}

bool rr_map_splits_huge_page(const char *edge)
{
    if ((uintptr_t)edge % rr_os_huge_page_size() == 0)
        return false;
    _Atomic bool *flag = huge_flag(edge);
    return rr_tuning.huge_all || (flag != NULL && RR_LOAD(*flag));
}

void rr_map_set_range(const char *start, size_t pages, rr_run_t *run, uint32_t tag)
{
    while (pages != 0) {
        rr_leaf_t *leaf = rr_map_leaf(start);
        const size_t first = rr_map_page(start), count = rr_min(pages, RR_LEAF_PAGES - first);
        for (size_t page = first; page < first + count; page++) {
            RR_STORE(leaf->tags[page], tag);
            RR_STORE(leaf->runs[page], run);
        }
        start += count * RR_PAGE;
        pages -= count;
    }
}

static void purge_within(const void *from, const void *to, size_t *budget)
{
    const size_t page = rr_os_page_size();
    const uintptr_t start = rr_align_up((uintptr_t)from, page);
    const uintptr_t end = rr_align_down((uintptr_t)to, page);
    const size_t size = start < end ? rr_min(end - start, rr_align_down(*budget, page)) : 0;
    if (size != 0)
        rr_os_purge((void *)start, size);
    *budget -= size;
}

void rr_map_purge(const char *start, size_t size, size_t *budget)
{
    while (size != 0) {
        rr_leaf_t *leaf = rr_map_leaf(start);
        const size_t first = rr_map_page(start);
        const size_t count = rr_min(size / RR_PAGE, RR_LEAF_PAGES - first);
        purge_within(leaf->tags + first, leaf->tags + first + count, budget);
        purge_within(leaf->runs + first, leaf->runs + first + count, budget);
        if (rr_root.has_marks)
            purge_within(leaf->marks + (first << (RR_PAGE_SHIFT - RR_MARK_SHIFT)),
                         leaf->marks + ((first + count) << (RR_PAGE_SHIFT - RR_MARK_SHIFT)),
                         budget);
        start += count * RR_PAGE;
        size -= count * RR_PAGE;
    }
}
