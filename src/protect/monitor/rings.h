/* An io_uring can lie in the program's own memory, and have no descriptor. The kernel then writes
 * pages with no sign at all, so such a ring is known by its header. */
#ifndef RR_PROTECT_MONITOR_RINGS_H
#define RR_PROTECT_MONITOR_RINGS_H

#include "protect/monitor/mappings.h"

/* The bytes of the ring that a page would start, from its first 32; or 0. */
size_t rr_ring_size(const uint8_t *page);

/* Whether a page may be part of one. */
bool rr_ring_may_hold(rr_client_t *client, const rr_mapping_t *mapping, uintptr_t address);

#endif
