/* Admits new clients. Most processes of a build or a script exit almost at once, so a registration
 * waits in a queue first, and costs little if its process has exited by then. */
#ifndef RR_PROTECT_MONITOR_ADMIT_H
#define RR_PROTECT_MONITOR_ADMIT_H

#include "os/socket.h"
#include "protect/monitor/clients.h"

/* Takes over the descriptors, which are negative where none was received. */
void rr_admit_enqueue(const rr_registration_t *registration, const int fds[RR_FD_COUNT],
                      uint32_t pid, const rr_peer_t *sender);

/* Admits the registrations that are due by `time`. Returns when the next is due, or UINT64_MAX. */
uint64_t rr_admit_due(uint64_t time);

#endif
