/* The table of regions, and the counts of their pages. */
#include "malloc/protect/regions.h"

#include "malloc/protect/keeper.h"
#include "os/memory.h"

#include <string.h>

enum {
    SLAB_SIZE = 256 << 10
};

rr_ranges_t rr_owned;
size_t rr_watched_pages;

static struct {
    rr_ranges_t table;
    rr_region_t *spares;
    rr_region_t *fresh; /* the part of the newest slab that was never used */
    size_t fresh_count;
} regions;

rr_pages_t rr_pages_in(uintptr_t start, uintptr_t end)
{
    const rr_range_t *range = start < end ? rr_ranges_from(&regions.table, start) : NULL;
    if (range == NULL || range->start >= end)
        return (rr_pages_t){0};
    return (rr_pages_t){range->item, (rr_max(start, range->start) - range->start) / RR_REST_PAGE,
                        (rr_min(end, range->end) - range->start) / RR_REST_PAGE};
}

rr_pages_t rr_pages_run(rr_pages_t pages, rr_page_state_t state)
{
    const rr_page_t *page = pages.region->pages;
    size_t first = pages.first;
    while (first < pages.end && page[first].state != state)
        first++;
    size_t end = first;
    while (end < pages.end && page[end].state == state)
        end++;
    return (rr_pages_t){pages.region, first, end};
}

void rr_pages_set(rr_pages_t pages, rr_page_state_t state)
{
    rr_region_t *region = pages.region;
    const size_t resting = region->counts[RR_PAGE_RESTING];
    const size_t watched = region->counts[RR_PAGE_WATCHED];
    for (size_t i = pages.first; i < pages.end; i++) {
        rr_page_t *page = &region->pages[i];
        if (page->state > RR_PAGE_AWAKE || state > RR_PAGE_AWAKE)
            page->since = rr_keeper_ms();
        region->counts[page->state]--;
        region->counts[state]++;
        page->state = (uint8_t)state;
    }
    rr_keeper_count(&rr_keeper.resting_pages, region->counts[RR_PAGE_RESTING] - resting);
    rr_watched_pages += region->counts[RR_PAGE_WATCHED] - watched;
}

bool rr_region_agrees(const rr_region_t *region, size_t page)
{
    const uint8_t state = region->pages[page].state;
    const bool member = (region->members[page / RR_GROUP_PAGES] >> page % RR_GROUP_PAGES & 1) != 0;
    return state < RR_PAGE_STATES && member == (state == RR_PAGE_RESTING);
}

/* The state that has lost a page, by the counts. */
static rr_page_state_t missing_state(const rr_region_t *region, const uint16_t *found)
{
    rr_page_state_t state = 0;
    while (state < RR_PAGE_STATES && found[state] >= region->counts[state])
        state++;
    return state;
}

void rr_region_mend(rr_region_t *region)
{
    uint16_t found[RR_PAGE_STATES] = {0};
    size_t odd = RR_REGION_PAGES;
    for (size_t i = 0; i < RR_REGION_PAGES; i++) {
        const uint8_t state = region->pages[i].state;
        if (state < RR_PAGE_STATES)
            found[state]++;
        if (!rr_region_agrees(region, i))
            odd = i;
    }
    const rr_page_state_t missing = missing_state(region, found);
    if (odd == RR_REGION_PAGES && memcmp(found, region->counts, sizeof found) == 0)
        return;
    if (odd == RR_REGION_PAGES)
        memcpy(region->counts, found, sizeof found);
    else if (missing != RR_PAGE_STATES)
        region->pages[odd].state = (uint8_t)missing;
    else
        region->members[odd / RR_GROUP_PAGES] ^= (uint16_t)(1U << odd % RR_GROUP_PAGES);
    rr_keeper_count(&rr_keeper.corrected, 1);
}

static rr_region_t *take(void)
{
    rr_region_t *region = regions.spares;
    if (region != NULL) {
        regions.spares = region->next_spare;
        return region;
    }
    if (regions.fresh_count == 0) {
        regions.fresh = rr_os_map(SLAB_SIZE);
        if (regions.fresh == NULL)
            return NULL;
        regions.fresh_count = SLAB_SIZE / sizeof *region;
    }
    regions.fresh_count--;
    return regions.fresh++;
}

static void give(rr_region_t *region)
{
    region->next_spare = regions.spares;
    regions.spares = region;
}

rr_region_t *rr_region_make(uintptr_t base)
{
    rr_region_t *region = take();
    if (region == NULL)
        return NULL;
    *region = (rr_region_t){.base = base, .counts[RR_PAGE_UNREGISTERED] = RR_REGION_PAGES};
    if (rr_ranges_add(&regions.table, (rr_range_t){base, base + RR_REGION_SIZE, region}))
        return region;
    give(region);
    return NULL;
}

void rr_region_drop_if_foreign(rr_region_t *region)
{
    const uintptr_t end = region->base + RR_REGION_SIZE;
    const rr_range_t *owned = rr_ranges_from(&rr_owned, region->base);
    if ((owned == NULL || owned->start >= end) &&
        region->counts[RR_PAGE_UNREGISTERED] == RR_REGION_PAGES && region->shadow == NULL) {
        rr_ranges_remove(&regions.table, region->base, end);
        give(region);
    }
}
