/* Finds a lane more room when its window is too small, and takes the room back. */
#include "pool/lane.h"

#define FIRST_STEP       (8 * RR_KIB)
#define LAST_STEP        (256 * RR_KIB)
#define FIRST_FIXED_STEP ((size_t)256)

enum {
    /* What one lane holds unused is lost to the others, so in a fixed region a step is at most this
     * part of the whole, or 1 KiB. */
    STEPS_IN_RESERVE = 128,
    /* A request above this part of a step gets a block of its own, which bounds the waste. */
    REQUESTS_IN_STEP = 4,
    /* The gap after an allocation in which a watching tool catches an overflow. */
    RED_ZONE = 16
};

static bool is_fixed(const rr_lane_t *lane)
{
    return lane->region != NULL && lane->region->plan.fixed;
}

static size_t next_step(const rr_lane_t *lane)
{
    const size_t step = rr_min(2 * lane->step, LAST_STEP);
    if (!is_fixed(lane))
        return rr_max(step, FIRST_STEP);
    const size_t last = rr_max(lane->region->plan.size / STEPS_IN_RESERVE, RR_KIB);
    return rr_max(rr_min(step, last), FIRST_FIXED_STEP);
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
static bool make_room(rr_lane_t *lane, size_t size)
{
    rr_pool_block_t *block = lane->current;
    if (size <= room_after(block, lane->window.next))
        return true;
    const size_t taken = (size_t)(lane->window.next - (char *)block);
    if (block->region == NULL)
        return false;
    const size_t step = next_step(lane);
    if (!rr_region_resize(block, taken + size, taken + rr_max(size, step)))
        return false;
    lane->step = step;
    return true;
}

static rr_pool_block_t *take_spare(rr_lane_t *lane, size_t least)
{
    rr_pool_block_t **link = &lane->spares;
    while (*link != NULL && (*link)->size < least)
        link = &(*link)->next;
    rr_pool_block_t *block = *link;
    if (block != NULL)
        *link = block->next;
    return block;
}

/* Adds a block with a payload of at least `size` bytes. */
static rr_pool_block_t *add_block(rr_lane_t *lane, size_t size)
{
    const size_t least = RR_BLOCK_HEADER + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    const size_t step = next_step(lane);
    rr_pool_block_t *block = take_spare(lane, least);
    if (block == NULL)
        block = rr_block_take(lane->region, least, size > step / REQUESTS_IN_STEP ? least : step);
    if (block == NULL)
        return NULL;
    block->next = lane->blocks;
    lane->blocks = block;
    lane->step = step;
    return block;
}

void *rr_lane_alloc_slowly(rr_lane_t *lane, size_t size, size_t alignment)
{
    if (size > RR_BLOCK_LARGEST || alignment > RR_BLOCK_LARGEST - size)
        return NULL;
    alignment = rr_max(alignment, RRMM_POOL_ALIGNMENT);
    size = rr_max(size, 1);
    const size_t used = rr_lane_used(lane) + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    /* A fixed pool holds as much when it is watched as when it is not. */
    if (RR_WATCHED() && !is_fixed(lane))
        size += RED_ZONE;

    rr_pool_block_t *block = lane->current;
    char *start = lane->window.next;
    const bool in_place = make_room(lane, padding_at(start, alignment) + size);
    if (!in_place) {
        block = add_block(lane, alignment - RRMM_POOL_ALIGNMENT + size);
        if (block == NULL)
            return NULL;
        start = rr_block_payload(block);
    }
    start += padding_at(start, alignment);
    char *next = start + rr_align_up(size, RRMM_POOL_ALIGNMENT);
    /* Go on where there is more room. A new block of a fixed region can most likely grow. */
    const size_t room = room_after(block, next) + (is_fixed(lane) ? lane->step : 0);
    if (in_place || room >= room_after(lane->current, lane->window.next))
        rr_lane_move(lane, block, next, used);
    else
        rr_lane_move(lane, lane->current, lane->window.next, used);
    return start;
}

/* Blocks go ahead of the spares that were not needed, oldest first: the same calls will then find
 * the same blocks, and what passes the cap is what was least in use. */
static void make_spares(rr_lane_t *lane, size_t keep)
{
    while (lane->blocks != NULL) {
        rr_pool_block_t *block = lane->blocks;
        lane->blocks = block->next;
        block->next = lane->spares;
        lane->spares = block;
    }
    for (rr_pool_block_t **link = &lane->spares; *link != NULL;) {
        rr_pool_block_t *block = *link;
        if (block->size <= keep) {
            keep -= block->size;
            rr_block_hide(block);
            link = &block->next;
        } else {
            *link = block->next;
            rr_block_give(block);
        }
    }
}

void rr_lane_reset(rr_lane_t *lane, size_t keep)
{
    make_spares(lane, lane->region != NULL ? 0 : keep);
    rr_pool_block_t *home = rr_lane_home(lane);
    RR_WATCH_HIDE(lane->start, room_after(home, lane->start));
    if (home->size != lane->home_size)
        rr_region_resize(home, lane->home_size, lane->home_size);
    lane->step = 0;
    rr_lane_move(lane, home, lane->start, 0);
}

void rr_lane_count(rr_lane_t *lane, rrmm_pool_stats_t *stats)
{
    stats->used += rr_lane_used(lane);
    stats->capacity += rr_lane_home(lane)->size;
    stats->available += room_after(lane->current, lane->window.next);
    for (const rr_pool_block_t *block = lane->blocks; block != NULL; block = block->next)
        stats->capacity += block->size;
    for (const rr_pool_block_t *block = lane->spares; block != NULL; block = block->next) {
        stats->capacity += block->size;
        stats->available += block->size - RR_BLOCK_HEADER;
    }
}
