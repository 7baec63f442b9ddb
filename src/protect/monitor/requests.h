/* Serves the monitor's socket. It never waits for a peer, so a slow or bad one cannot stall it. */
#ifndef RR_PROTECT_MONITOR_REQUESTS_H
#define RR_PROTECT_MONITOR_REQUESTS_H

#include "protect/protocol.h"

/* Sets the token, the budget and the log. Only the first call counts. */
void rr_requests_configure(uint64_t token, const rr_configuration_t *configuration,
                           bool in_foreground);

/* Waits for at most that long, and serves a bounded number of requests. */
void rr_requests_serve(int listener, uint64_t nanoseconds);

/* Stops accepting new connections, and serves those already made. */
void rr_requests_drain(int listener);

#endif
