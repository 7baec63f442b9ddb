/* Checks the invariants of the default engine. */
#ifndef RR_MALLOC_REPORT_INVARIANTS_H
#define RR_MALLOC_REPORT_INVARIANTS_H

#include <stdbool.h>

/* Checks everything but other threads' caches. The caller holds every lock. */
bool rr_verify_tiers(void);

#endif
