/* The slow paths of a bump allocator: getting more blocks when the window is too small, and
 * releasing them. */
#include "pool/bump.h"

#define FIRST_STEP       (8 * RR_KIB)
#define MAX_STEP         (256 * RR_KIB)
#define FIRST_FIXED_STEP ((size_t)256)

enum {
    /* Other allocators cannot use the free part of a block, so in a fixed region a step is at most
     * 1/N of the region, or 1 KiB if that is more. */
    STEPS_IN_RESERVE = 128,
    /* A request larger than 1/N of a step gets a block of its own, which bounds the waste. */
    REQUESTS_IN_STEP = 4,
    /* The gap after an allocation in which Valgrind or AddressSanitizer catches an overflow. */
    RED_ZONE = 16
};

static bool is_fixed(const rr_bump_t *bump)
{
    return bump->region != NULL && bump->region->config.fixed;
}

static size_t next_step(const rr_bump_t *bump)
{
    const size_t step = rr_min(2 * bump->step, MAX_STEP);
    if (!is_fixed(bump))
        return rr_max(step, FIRST_STEP);
    const size_t max = rr_max(bump->region->config.size / STEPS_IN_RESERVE, RR_KIB);
    return rr_max(rr_min(step, max), FIRST_FIXED_STEP);
}

static size_t room_after(rr_pool_block_t *block, const char *next)
{
    return next < rr_block_end(block) ? (size_t)(rr_block_end(block) - next) : 0;
}

static size_t padding_at(const char *address, size_t alignment)
{
    return -(uintptr_t)address & (alignment - 1);
}

/* Whether the current block has `size` bytes after window.next, or can grow in place to. */
static bool fits_in_current(rr_bump_t *bump, size_t size)
{
    rr_pool_block_t *block = bump->current;
    if (size <= room_after(block, bump->window.next))
        return true;
    const size_t taken = (size_t)(bump->window.next - (char *)block);
    if (block->region == NULL)
        return false;
    const size_t step = next_step(bump);
    if (!rr_region_resize(block, taken + size, taken + rr_max(size, step)))
        return false;
    bump->step = step;
    return true;
}

static rr_pool_block_t *take_spare(rr_bump_t *bump, size_t min)
{
    rr_pool_block_t **link = &bump->spares;
    while (*link != NULL && (*link)->size < min)
        link = &(*link)->next;
    rr_pool_block_t *block = *link;
    if (block != NULL)
        *link = block->next;
    return block;
}

/* Adds a block with a payload of at least `size` bytes. */
static rr_pool_block_t *add_block(rr_bump_t *bump, size_t size)
{
    const size_t min = RR_BLOCK_HEADER + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    const size_t step = next_step(bump);
    rr_pool_block_t *block = take_spare(bump, min);
    if (block == NULL)
        block = rr_block_alloc(bump->region, min, size > step / REQUESTS_IN_STEP ? min : step);
    if (block == NULL)
        return NULL;
    block->next = bump->blocks;
    bump->blocks = block;
    bump->step = step;
    return block;
}

void *rr_bump_alloc_slowly(rr_bump_t *bump, size_t size, size_t alignment)
{
    if (size > RR_BLOCK_MAX_SIZE || alignment > RR_BLOCK_MAX_SIZE - size)
        return NULL;
    alignment = rr_max(alignment, RRMM_POOL_ALIGNMENT);
    size = rr_max(size, 1);
    const size_t used = rr_bump_used(bump) + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    /* A fixed pool gets no red zones, so that it holds as much under a checker as without. */
    if (RR_ANNOTATING() && !is_fixed(bump))
        size += RED_ZONE;

    rr_pool_block_t *block = bump->current;
    char *start = bump->window.next;
    const bool in_place = fits_in_current(bump, padding_at(start, alignment) + size);
    if (!in_place) {
        block = add_block(bump, alignment - RRMM_POOL_ALIGNMENT + size);
        if (block == NULL)
            return NULL;
        start = rr_block_payload(block);
    }
    start += padding_at(start, alignment);
    char *next = start + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    /* Continue in the block with more free space. A new block of a fixed region can most likely
     * grow. */
    const size_t room = room_after(block, next) + (is_fixed(bump) ? bump->step : 0);
    if (in_place || room >= room_after(bump->current, bump->window.next))
        rr_bump_set_window(bump, block, next, used);
    else
        rr_bump_set_window(bump, bump->current, bump->window.next, used);
    return start;
}

/* Puts the used blocks, oldest first, ahead of the spares that went unused. The same sequence of
 * calls will then find the same blocks, and the least used are freed if `keep` is exceeded. */
static void make_spares(rr_bump_t *bump, size_t keep)
{
    while (bump->blocks != NULL) {
        rr_pool_block_t *block = bump->blocks;
        bump->blocks = block->next;
        block->next = bump->spares;
        bump->spares = block;
    }
    for (rr_pool_block_t **link = &bump->spares; *link != NULL;) {
        rr_pool_block_t *block = *link;
        if (block->size <= keep) {
            keep -= block->size;
            rr_block_mark_noaccess(block);
            link = &block->next;
        } else {
            *link = block->next;
            rr_block_free(block);
        }
    }
}

void rr_bump_reset(rr_bump_t *bump, size_t keep)
{
    make_spares(bump, bump->region != NULL ? 0 : keep);
    rr_pool_block_t *first = rr_bump_first_block(bump);
    RR_ANNOTATE_NOACCESS(bump->start, room_after(first, bump->start));
    if (first->size != bump->first_size)
        rr_region_resize(first, bump->first_size, bump->first_size);
    bump->step = 0;
    rr_bump_set_window(bump, first, bump->start, 0);
}

void rr_bump_add_stats(rr_bump_t *bump, rrmm_pool_stats_t *stats)
{
    stats->used += rr_bump_used(bump);
    stats->capacity += rr_bump_first_block(bump)->size;
    stats->available += room_after(bump->current, bump->window.next);
    for (const rr_pool_block_t *block = bump->blocks; block != NULL; block = block->next)
        stats->capacity += block->size;
    for (const rr_pool_block_t *block = bump->spares; block != NULL; block = block->next) {
        stats->capacity += block->size;
        stats->available += block->size - RR_BLOCK_HEADER;
    }
}
