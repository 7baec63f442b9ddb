/* Parity over groups of 16 pages, from which one corrupt page can be rebuilt. It is made only from
 * bytes that have just been encoded or checked, so that no flip can get into it. */
#ifndef RR_PROTECT_MONITOR_PARITY_H
#define RR_PROTECT_MONITOR_PARITY_H

#include "protect/monitor/visit.h"

/* In both, rr_batch[i] holds page `first + i` for each bit i of `pages`. */

/* After a check: those pages become the members of their groups. */
void rr_parity_renew(const rr_visit_t *visit, size_t first, uint64_t pages);

/* After encoding: the same for the groups that have no members yet. */
void rr_parity_begin(const rr_visit_t *visit, size_t first, uint64_t pages);

/* What the parity and the other members give for a page, which may be wrong. */
void rr_parity_rebuild(const rr_visit_t *visit, size_t wanted, rr_page_t *rebuilt);

#endif
