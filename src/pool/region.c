/* Splits the chunks of a region into blocks, and merges the blocks that are freed. */
#include "pool/region.h"

#include "os/memory.h"
#include "os/numa.h"

#include <errno.h>

#define REGION_HEADER rr_align_up(sizeof(rr_region_t), RR_CACHE_LINE)
#define MIN_CHUNK     (64 * RR_KIB)

enum {
    MIN_BLOCK = RR_BLOCK_HEADER + RR_CACHE_LINE
};

static rr_pool_block_t *above(rr_pool_block_t *block)
{
    return block->is_last ? NULL : (void *)rr_block_end(block);
}

static rr_pool_block_t *below(rr_pool_block_t *block)
{
    return block->size_below == 0 ? NULL : (void *)((char *)block - block->size_below);
}

static bool is_whole_added_chunk(const rr_pool_block_t *block)
{
    return block->size_below == 0 && block->is_last &&
           (const char *)block != (const char *)block->region + REGION_HEADER;
}

static void add_to_bin(rr_region_t *region, rr_pool_block_t *block)
{
    const unsigned bin = rr_log2(block->size);
    block->is_free = true;
    block->previous = NULL;
    block->next = region->bins[bin];
    if (block->next != NULL)
        block->next->previous = block;
    region->bins[bin] = block;
    region->filled_bins |= (size_t)1 << bin;
    region->free_bytes += block->size;
    if (is_whole_added_chunk(block))
        region->free_chunk_bytes += block->size;
}

static void remove_from_bin(rr_region_t *region, rr_pool_block_t *block)
{
    const unsigned bin = rr_log2(block->size);
    block->is_free = false;
    if (block->next != NULL)
        block->next->previous = block->previous;
    if (block->previous != NULL)
        block->previous->next = block->next;
    else
        region->bins[bin] = block->next;
    if (region->bins[bin] == NULL)
        region->filled_bins &= ~((size_t)1 << bin);
    region->free_bytes -= block->size;
    if (is_whole_added_chunk(block))
        region->free_chunk_bytes -= block->size;
}

/* A free block of at least `size` bytes. It walks a bin only when no larger bin has a block. */
static rr_pool_block_t *find(const rr_region_t *region, size_t size)
{
    const unsigned bin = rr_log2(size);
    const size_t larger = region->filled_bins >> bin >> 1;
    rr_pool_block_t *block = region->bins[bin];
    if (larger != 0 && (block == NULL || block->size < size))
        return region->bins[bin + 1 + (unsigned)__builtin_ctzll(larger)];
    while (block != NULL && block->size < size)
        block = block->next;
    return block;
}

static void set_size(rr_pool_block_t *block, size_t size, bool is_last)
{
    block->size = size;
    block->is_last = is_last;
    if (!is_last)
        above(block)->size_below = size;
}

/* Makes one block of two neighbours, neither of them in a bin. */
static void merge(rr_pool_block_t *low, rr_pool_block_t *high)
{
    set_size(low, low->size + high->size, high->is_last);
    RR_ANNOTATE_NOACCESS(high, RR_BLOCK_HEADER);
}

static void merge_if_free_above(rr_region_t *region, rr_pool_block_t *block)
{
    rr_pool_block_t *high = above(block);
    if (high != NULL && high->is_free) {
        remove_from_bin(region, high);
        merge(block, high);
    }
}

/* Frees what lies past `size` bytes, if that makes a block. The block above is not free. */
static void trim(rr_region_t *region, rr_pool_block_t *block, size_t size)
{
    const size_t cut = rr_align_up(size, RR_CACHE_LINE);
    if (block->size < cut + MIN_BLOCK)
        return;
    rr_pool_block_t *rest = (void *)((char *)block + cut);
    RR_ANNOTATE_UNDEFINED(rest, RR_BLOCK_HEADER);
    rest->region = region;
    set_size(rest, block->size - cut, block->is_last);
    set_size(block, cut, false);
    add_to_bin(region, rest);
}

static rr_pool_block_t *make_chunk(rr_region_t *region, void *start, size_t size)
{
    rr_pool_block_t *block = start;
    *block = (rr_pool_block_t){.size = size, .region = region, .is_last = true};
    rr_block_mark_noaccess(block);
    return block;
}

static void unmap(void *start, size_t size)
{
    RR_ANNOTATE_UNDEFINED(start, size);
    if (!rr_os_unmap(start, size))
        rr_os_purge(start, size);
}

/* Binding comes first, so that no page is touched on the wrong node. */
static int map(const rr_region_config_t *config, size_t size, void **start, bool *bound)
{
    *start = rr_os_map(size);
    if (*start == NULL)
        return ENOMEM;
    *bound = rr_numa_bind(*start, size, config->node);
    if (config->node == RR_NODE_ALL) /* huge pages would make interleaving coarse */
        rr_os_advise_huge(*start, size, false);
    const int error = config->locked ? rr_os_mlock(*start, size) : 0;
    if (error != 0)
        unmap(*start, size);
    return error;
}

static rr_pool_block_t *map_chunk(rr_region_t *region, size_t size)
{
    void *start;
    bool bound;
    size = rr_align_up(size, rr_os_page_size());
    if (map(&region->config, size, &start, &bound) != 0)
        return NULL;
    /* A region that has grown to chunks of this size will fill them, so use huge pages. Locked
     * pages are resident already. */
    if (size == RRMM_POOL_KEEP && region->config.node != RR_NODE_ALL && !region->config.locked)
        rr_os_advise_huge(start, size, true);
    if (!bound)
        atomic_store_explicit(&region->bound, false, memory_order_relaxed);
    return make_chunk(region, start, size);
}

/* Chunks double, up to the largest size that is kept when free. The kernel is called without the
 * lock, so that other threads are not held up. */
static rr_pool_block_t *grow(rr_region_t *region, size_t min, size_t wanted, size_t grown_bytes)
{
    const size_t preferred = rr_min(MIN_CHUNK + grown_bytes, RRMM_POOL_KEEP);
    rr_pool_block_t *block = map_chunk(region, rr_max(wanted, preferred));
    if (block == NULL && min < rr_max(wanted, preferred))
        block = map_chunk(region, min);
    if (block == NULL)
        return NULL;
    rr_lock_acquire(&region->lock);
    region->grown_bytes += block->size;
    /* A chunk made for one request stays whole, or a small block in its tail could keep it alive.
     */
    if (wanted < preferred)
        trim(region, block, wanted);
    rr_lock_release(&region->lock);
    return block;
}

static rr_pool_block_t *alloc_from(rr_region_t *region, size_t min, size_t wanted)
{
    rr_lock_acquire(&region->lock);
    rr_pool_block_t *block = find(region, wanted);
    if (block == NULL)
        block = find(region, min);
    if (block != NULL) {
        remove_from_bin(region, block);
        trim(region, block, wanted);
    }
    const size_t grown_bytes = region->grown_bytes;
    rr_lock_release(&region->lock);
    return block != NULL || region->config.fixed ? block : grow(region, min, wanted, grown_bytes);
}

rr_pool_block_t *rr_region_alloc(rr_region_t *region, size_t min, size_t wanted)
{
    rr_pool_block_t *block = alloc_from(region, min, wanted);
    if (block != NULL || !region->config.fixed)
        return block;
    /* A reserve that is divided among nodes is exhausted only when every node's share is. */
    for (rr_region_t *other = region->sibling; other != region; other = other->sibling) {
        block = alloc_from(other, min, wanted);
        if (block != NULL) {
            atomic_store_explicit(&region->bound, false, memory_order_relaxed);
            break;
        }
    }
    return block;
}

void rr_region_free(rr_pool_block_t *block)
{
    rr_region_t *region = block->region;
    rr_block_mark_noaccess(block);
    rr_lock_acquire(&region->lock);
    merge_if_free_above(region, block);
    rr_pool_block_t *low = below(block);
    if (low != NULL && low->is_free) {
        remove_from_bin(region, low);
        merge(low, block);
        block = low;
    }
    const bool surplus =
        is_whole_added_chunk(block) && block->size > RRMM_POOL_KEEP - region->free_chunk_bytes;
    if (surplus)
        region->grown_bytes -= block->size;
    else
        add_to_bin(region, block);
    rr_lock_release(&region->lock);
    if (surplus)
        unmap(block, block->size);
}

bool rr_region_resize(rr_pool_block_t *block, size_t min, size_t wanted)
{
    rr_region_t *region = block->region;
    rr_lock_acquire(&region->lock);
    const rr_pool_block_t *high = above(block);
    const bool fits = min <= block->size + (high != NULL && high->is_free ? high->size : 0);
    if (fits) {
        merge_if_free_above(region, block);
        trim(region, block, wanted);
    }
    rr_lock_release(&region->lock);
    return fits;
}

size_t rr_region_free_bytes(rr_region_t *region)
{
    rr_lock_acquire(&region->lock);
    const size_t bytes = region->free_bytes;
    rr_lock_release(&region->lock);
    return bytes;
}

rr_region_t *rr_region_on_node(rr_region_t *region, int node)
{
    rr_region_t *other = region->sibling;
    while (other != region && other->config.node != node)
        other = other->sibling;
    return other;
}

static rr_region_t *make_region(void *start, const rr_region_config_t *config,
                                rr_pool_block_t *outer, bool bound)
{
    rr_region_t *region = start;
    RR_ANNOTATE_UNDEFINED(region, REGION_HEADER + RR_BLOCK_HEADER);
    *region = (rr_region_t){.config = *config, .sibling = region, .outer = outer, .bound = bound};
    add_to_bin(region, make_chunk(region, (char *)region + REGION_HEADER, config->size));
    return region;
}

static size_t mapping_size(const rr_region_config_t *config)
{
    return rr_align_up(REGION_HEADER + config->size, rr_os_page_size());
}

int rr_region_map(rr_region_t **region, const rr_region_config_t *config)
{
    rr_region_config_t actual = *config;
    if (!config->fixed)
        actual.size = mapping_size(config) - REGION_HEADER;
    void *start;
    bool bound;
    const int error = map(&actual, mapping_size(&actual), &start, &bound);
    if (error == 0)
        *region = make_region(start, &actual, NULL, bound);
    return error;
}

rr_region_t *rr_region_nest(rr_region_t *outer, size_t size)
{
    /* malloc does not align to a cache line. */
    const size_t padding = outer == NULL ? RR_CACHE_LINE : 0;
    const size_t total =
        RR_BLOCK_HEADER + padding + REGION_HEADER + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    rr_pool_block_t *block = rr_block_alloc(outer, total, total);
    if (block == NULL)
        return NULL;
    const rr_region_t *source = block->region;
    const rr_region_config_t config = {
        .size = size, .node = source != NULL ? source->config.node : RR_NODE_ANY, .fixed = true};
    const bool bound = source != NULL && atomic_load_explicit(&source->bound, memory_order_relaxed);
    void *start = (void *)rr_align_up((uintptr_t)rr_block_payload(block), RR_CACHE_LINE);
    return make_region(start, &config, block, bound);
}

static void destroy_one(rr_region_t *region)
{
    for (unsigned bin = 0; region->free_chunk_bytes != 0 && bin < RR_REGION_BINS; bin++) {
        for (rr_pool_block_t *block = region->bins[bin], *next; block != NULL; block = next) {
            next = block->next;
            if (is_whole_added_chunk(block))
                unmap(block, block->size);
        }
    }
    if (region->outer != NULL)
        rr_block_free(region->outer);
    else
        unmap(region, mapping_size(&region->config));
}

void rr_region_destroy(rr_region_t *region)
{
    for (rr_region_t *other = region->sibling, *next; other != region; other = next) {
        next = other->sibling;
        destroy_one(other);
    }
    destroy_one(region);
}
