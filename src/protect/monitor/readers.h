/* Finds the threads that may be in a direct read, and follows them until that read has ended. */
#ifndef RR_PROTECT_MONITOR_READERS_H
#define RR_PROTECT_MONITOR_READERS_H

#include "protect/monitor/clients.h"
#include "protect/monitor/descriptors.h"

typedef enum {
    RR_READERS_NONE, /* no read that began before the last round ended is still under way */
    RR_READERS_PENDING,
    RR_READERS_RING /* a thread is in a call of io_uring */
} rr_readers_t;

/* `has_direct` says whether the client has a descriptor for such reads. After RR_READERS_PENDING,
 * the next call looks at those threads alone. */
rr_readers_t rr_readers_examine(rr_client_t *client, rr_fd_scan_t *descriptors, bool has_direct);

#endif
