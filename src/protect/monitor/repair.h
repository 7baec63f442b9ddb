/* Decides whether a page that differs from its check data is damaged, and repairs it. When in doubt
 * it does not: a real write must never be undone. */
#ifndef RR_PROTECT_MONITOR_REPAIR_H
#define RR_PROTECT_MONITOR_REPAIR_H

#include "protect/monitor/visit.h"

/* For such a page, or a private copy of a constant that has no check data yet. True if it now
 * agrees with its check data, and is in `contents`; otherwise it has been forgotten. */
bool rr_repair(rr_visit_t *visit, size_t index, rr_page_t *contents);

#endif
