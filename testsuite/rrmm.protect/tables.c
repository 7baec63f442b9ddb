/* Any one flip in what says which pages rest is undone. */
#include "check.h"
#include "malloc/protect/regions.h"

#include <string.h>

static void each_flip_is_undone(rr_region_t *region, void *field, size_t size)
{
    static rr_region_t sound;
    memcpy(&sound, region, sizeof sound);
    for (size_t bit = 0; bit < size * 8; bit++) {
        ((uint8_t *)field)[bit / 8] ^= (uint8_t)(1 << bit % 8);
        rr_region_mend(region);
        CHECK(memcmp(region->members, sound.members, sizeof sound.members) == 0);
        for (size_t i = 0; i < RR_REGION_PAGES; i++)
            CHECK((region->pages[i].state == RR_PAGE_RESTING) ==
                  (sound.pages[i].state == RR_PAGE_RESTING));
        CHECK_EQ(region->counts[RR_PAGE_RESTING], sound.counts[RR_PAGE_RESTING]);
        memcpy(region, &sound, sizeof sound);
    }
}

int main(void)
{
    rr_region_t *region = rr_region_make(RR_REGION_SIZE);
    uint64_t random = 1;
    CHECK(region != NULL);
    for (size_t i = 0; i < RR_REGION_PAGES; i++) {
        const rr_page_state_t state = (rr_page_state_t)random_below(&random, RR_PAGE_STATES);
        rr_pages_set((rr_pages_t){region, i, i + 1}, state);
        if (state == RR_PAGE_RESTING)
            region->members[i / RR_GROUP_PAGES] |= (uint16_t)(1U << i % RR_GROUP_PAGES);
    }
    each_flip_is_undone(region, region->members, sizeof region->members);
    each_flip_is_undone(region, region->counts, sizeof region->counts);
    for (size_t i = 0; i < RR_REGION_PAGES; i++)
        each_flip_is_undone(region, &region->pages[i].state, 1);
    return 0;
}
