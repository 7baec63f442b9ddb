/* Clients whose memory is gone. Most have ended. One that has executed a program which does not
 * register, as a static one cannot, must not go unprotected in silence. */
#ifndef RR_PROTECT_MONITOR_DEPARTURES_H
#define RR_PROTECT_MONITOR_DEPARTURES_H

#include "protect/monitor/clients.h"

void rr_departures_configure(uint64_t token);

/* Comes before its descriptors are closed. */
void rr_departures_add(const rr_credentials_t *fixed);

/* Tells of those that have had a second to register. Says whether any has yet to. */
bool rr_departures_review(uint64_t now);

#endif
