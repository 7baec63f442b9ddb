/* Checks the invariants of the usual engine. */
#ifndef RR_MALLOC_REPORT_INVARIANTS_H
#define RR_MALLOC_REPORT_INVARIANTS_H

#include <stdbool.h>

/* Everything but other threads' bins. The caller holds every lock. */
bool rr_verify_tiers(void);

#endif
