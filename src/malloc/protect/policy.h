/* Decides which pages rest. Each step is one of a pass over all of them, and takes some hundreds of
 * microseconds at most; it gives false when there is no more to do for now. */
#ifndef RR_MALLOC_PROTECT_POLICY_H
#define RR_MALLOC_PROTECT_POLICY_H

#include "malloc/protect/regions.h"

/* Starts to watch pages that have been left alone for long enough. */
bool rr_policy_watch(void);

/* Puts at rest those that have been watched for the idle time, and were not written. */
bool rr_policy_rest(void);

/* Checks and repairs what rests. */
bool rr_policy_scrub(void);

/* The program has touched a page that is absent. Gives the pages to bring in, which start with it
 * and are more if the program is walking upwards. */
rr_pages_t rr_policy_touched(rr_pages_t page);

/* Clears the doom of those pages that have gone. */
void rr_policy_review_doomed(rr_pages_t pages);

#endif
