/* An io_uring can lie in the program's own memory, and have no descriptor. Nothing in /proc then
 * shows that the kernel writes those pages, so such a ring is recognised by its header. */
#ifndef RR_PROTECT_MONITOR_RINGS_H
#define RR_PROTECT_MONITOR_RINGS_H

#include "protect/monitor/mappings.h"

/* The size of the ring if the page's first 32 bytes are a ring's header, or else 0. */
size_t rr_ring_size(const uint8_t *page);

/* Whether a page may be part of a ring. */
bool rr_ring_may_hold(rr_client_t *client, const rr_mapping_t *mapping, uintptr_t address);

#endif
