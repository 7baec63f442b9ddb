/* What the keeper knows of malloc's memory: which addresses are malloc's, and for each aligned
 * 2 MiB of them that has been used, the state of every page.
 *
 * Memory is registered with userfaultfd only while there is a reason, so a page of a busy or a new
 * region is faulted in, and purged, by the kernel alone. */
#ifndef RR_MALLOC_PROTECT_REGIONS_H
#define RR_MALLOC_PROTECT_REGIONS_H

#include "malloc/protect/layout.h"
#include "malloc/protect/ranges.h"

enum {
    RR_SLICE_PAGES = 64 /* the most that are moved while a fault may be waiting */
};

typedef enum {
    RR_PAGE_UNREGISTERED,
    RR_PAGE_AWAKE, /* at home, or absent and zero */
    RR_PAGE_WATCHED,
    RR_PAGE_RESTING,
    RR_PAGE_LOST, /* damaged beyond repair while it rested; absent, and to stay so */
    RR_PAGE_STATES
} rr_page_state_t;

typedef struct {
    uint32_t since; /* when it came to this state, in milliseconds */
    uint8_t state;
    uint8_t heat; /* log2 of how long it is left alone */
    /* The kernel tells of a purge before it drops the pages, and never says when it has. A page put
     * aside in between would outlive the purge, so none is until it has been seen to be absent. */
    bool doomed;
} rr_page_t;

typedef struct rr_region {
    uintptr_t base;
    union {
        uint8_t *shadow; /* or NULL */
        struct rr_region *next_spare;
    };
    uint16_t members[RR_REGION_GROUPS]; /* a bit for each page that is in the group's check data */
    uint16_t counts[RR_PAGE_STATES];
    rr_page_t pages[RR_REGION_PAGES];
} rr_region_t;

/* Some adjoining pages of a region. */
typedef struct {
    rr_region_t *region;
    size_t first, end;
} rr_pages_t;

extern RR_HIDDEN rr_ranges_t rr_owned;
extern RR_HIDDEN size_t rr_watched_pages;

RR_INLINE uintptr_t rr_pages_start(rr_pages_t pages)
{
    return pages.region->base + pages.first * RR_REST_PAGE;
}

RR_INLINE size_t rr_pages_size(rr_pages_t pages)
{
    return (pages.end - pages.first) * RR_REST_PAGE;
}

RR_INLINE uintptr_t rr_pages_end(rr_pages_t pages)
{
    return rr_pages_start(pages) + rr_pages_size(pages);
}

/* The first pages of a range that lie in one region; the region is NULL if there are none. */
rr_pages_t rr_pages_in(uintptr_t start, uintptr_t end);

/* The first run of `pages` that is in `state`; empty, and at their end, if there is none. */
rr_pages_t rr_pages_run(rr_pages_t pages, rr_page_state_t state);

void rr_pages_set(rr_pages_t pages, rr_page_state_t state);

/* Undoes a flip in what says which pages rest, since that is told three times: by the states, by
 * the members and by the counts. Otherwise a page at rest could be taken for a page of zeros. */
void rr_region_mend(rr_region_t *region);

/* Whether the first two agree on one page. */
bool rr_region_agrees(const rr_region_t *region, size_t page);

/* A new region, with every page unregistered; or NULL. */
rr_region_t *rr_region_make(uintptr_t base);

/* Frees a region with no shadow if none of its addresses is malloc's any more. */
void rr_region_drop_if_foreign(rr_region_t *region);

#endif
