/* Gathers the statistics of the default engine. */
#ifndef RR_MALLOC_REPORT_STATISTICS_H
#define RR_MALLOC_REPORT_STATISTICS_H

#include <rrmm/malloc.h>

/* Fills in `stats`, which is zeroed. The caller holds every lock. */
void rr_statistics_gather(rrmm_stats_t *stats);

/* The default engine's resident bytes. rr_statistics_gather omits them, since counting takes linear
 * time and system calls, which this makes with no lock held. */
size_t rr_statistics_resident(void);

#endif
