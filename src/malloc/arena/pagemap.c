/* Grows and writes the page map. */
#include "malloc/arena/pagemap.h"

#include "malloc/base/bookkeeping.h"
#include "os/memory.h"

rr_root_t rr_root = {.keys = {1}};

static rr_leaf_t *reserved_leaf;

bool rr_map_reserve(void)
{
    if (reserved_leaf == NULL)
        reserved_leaf =
            rr_meta_take(sizeof *reserved_leaf + (rr_root.has_marks ? RR_LEAF_MARKS : 0));
    return reserved_leaf != NULL;
}

static bool add_leaf(uintptr_t key)
{
    if (!rr_map_reserve())
        return false;
    rr_leaf_t *leaf = reserved_leaf;
    reserved_leaf = NULL;
    leaf->key = key;

    const size_t slot = key % RR_ROOT_SLOTS;
    rr_leaf_t *_Atomic *link = &rr_root.leaves[slot];
    while (RR_PEEK(*link) != NULL)
        link = &RR_PEEK(*link)->next;
    /* Release, each time: readers take no lock, and must find what the store announces. */
    atomic_store_explicit(link, leaf, memory_order_release);
    if (link == &rr_root.leaves[slot])
        atomic_store_explicit(&rr_root.keys[slot], key, memory_order_release);
    if (key == 0)
        atomic_store_explicit(&rr_root.front_pages, RR_LEAF_PAGES, memory_order_release);
    return true;
}

bool rr_map_cover(const char *start, size_t size)
{
    if (RR_PEEK(rr_root.front_pages) == 0)
        RR_POKE(rr_root.origin, (uintptr_t)start);
    for (size_t done = 0; done < size;
         done += (RR_LEAF_PAGES - rr_map_page(start + done)) * RR_PAGE)
        if (rr_map_leaf(start + done) == NULL && !add_leaf(rr_map_key(start + done)))
            return false;
    return true;
}

void rr_map_enter(const char *start, size_t pages, rr_run_t *run, uint32_t tag)
{
    while (pages != 0) {
        rr_leaf_t *leaf = rr_map_leaf(start);
        const size_t first = rr_map_page(start), count = rr_min(pages, RR_LEAF_PAGES - first);
        for (size_t page = first; page < first + count; page++) {
            RR_POKE(leaf->tags[page], tag);
            RR_POKE(leaf->runs[page], run);
        }
        start += count * RR_PAGE;
        pages -= count;
    }
}

static void purge_within(const void *from, const void *to)
{
    const size_t page = rr_os_page_size();
    const uintptr_t start = rr_align_up((uintptr_t)from, page);
    const uintptr_t end = rr_align_down((uintptr_t)to, page);
    if (start < end)
        rr_os_purge((void *)start, end - start);
}

void rr_map_purge(const char *start, size_t size)
{
    while (size != 0) {
        rr_leaf_t *leaf = rr_map_leaf(start);
        const size_t first = rr_map_page(start);
        const size_t count = rr_min(size / RR_PAGE, RR_LEAF_PAGES - first);
        purge_within(leaf->tags + first, leaf->tags + first + count);
        purge_within(leaf->runs + first, leaf->runs + first + count);
        if (rr_root.has_marks)
            purge_within(leaf->marks + (first << (RR_PAGE_SHIFT - RR_MARK_SHIFT)),
                         leaf->marks + ((first + count) << (RR_PAGE_SHIFT - RR_MARK_SHIFT)));
        start += count * RR_PAGE;
        size -= count * RR_PAGE;
    }
}
