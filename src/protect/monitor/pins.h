/*
 * Writes through pinned pages, which bypass the page tables: direct I/O, FUSE, io_uring, RDMA,
 * GPUs.
 *
 * Pinning a page for writing counts as a write. So the danger is a pin that was taken before the
 * page was armed, and written through after it was encoded. Such a pin lasts for all the time in
 * between, and so does the evidence of it: pinned memory in the process's status, a mapping of a
 * ring, socket or device, a descriptor of a device, or a thread that is in a direct read. Each is
 * looked for once in that time.
 */
#ifndef RR_PROTECT_MONITOR_PINS_H
#define RR_PROTECT_MONITOR_PINS_H

#include "protect/monitor/mappings.h"

/* The kernel releases a ring's or a device's pins some time after the program closes it. */
#define RR_PIN_LINGER (2 * RR_SECOND)

typedef enum {
    RR_PINS_NONE, /* none that is older than the end of the last round */
    RR_PINS_POSSIBLE,
    RR_PINS_OWN_USERFAULTFD /* which the program has not announced */
} rr_pins_t;

/* Call it after rr_mappings_refresh. No page may be armed until it has returned RR_PINS_NONE. */
rr_pins_t rr_pins_examine(rr_client_t *client);

/* Whether the last examination found nothing through which a page could even be pinned. */
bool rr_pins_are_ruled_out(const rr_client_t *client);

#endif
