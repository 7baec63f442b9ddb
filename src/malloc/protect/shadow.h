/* The check data of the pages in a shadow (layout.h). A page that is not there counts as zeros in
 * its group. */
#ifndef RR_MALLOC_PROTECT_SHADOW_H
#define RR_MALLOC_PROTECT_SHADOW_H

#include "malloc/protect/regions.h"

RR_INLINE uintptr_t rr_shadow_start(rr_pages_t pages)
{
    return (uintptr_t)pages.region->shadow + pages.first * RR_REST_PAGE;
}

/* Gives the region a shadow if it has none; false if there is no memory for one. */
bool rr_shadow_open(rr_region_t *region);

/* Unmaps it if nothing rests there. */
void rr_shadow_close_if_empty(rr_region_t *region);

/* Enters pages that lie in the shadow in the check data. */
void rr_shadow_seal(rr_pages_t pages);

/* Checks those of the pages that rest, and repairs them. Any page of their groups that is beyond
 * repair becomes lost. */
void rr_shadow_check(rr_pages_t pages);

/* The same, and takes them out of the check data. */
void rr_shadow_unseal(rr_pages_t pages);

/* A check of whole groups, with their check data. */
void rr_shadow_scrub(rr_pages_t pages);

/* Throws away what rests of the pages. Their states are left to the caller. */
void rr_shadow_discard(rr_pages_t pages);

#endif
