/* Gathers the statistics of the usual engine. */
#ifndef RR_MALLOC_REPORT_STATISTICS_H
#define RR_MALLOC_REPORT_STATISTICS_H

#include <rrmm/malloc.h>

/* Fills zeroed statistics. The caller holds every lock. */
void rr_statistics_gather(rrmm_stats_t *stats);

/* The usual engine's bytes in RAM, which rr_statistics_gather leaves out: they take linear time,
 * and the kernel is asked with no lock held. */
size_t rr_statistics_resident(void);

#endif
