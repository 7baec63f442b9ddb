/* Takes in new clients. Most processes of a build or a script end within moments, so a registration
 * first waits in a queue, and costs next to nothing if its process is gone by then. */
#ifndef RR_PROTECT_MONITOR_ADMIT_H
#define RR_PROTECT_MONITOR_ADMIT_H

#include "os/socket.h"
#include "protect/monitor/clients.h"

/* Takes over the descriptors, which are negative where none came. */
void rr_admit_enqueue(const rr_registration_t *registration, const int fds[RR_FD_COUNT],
                      uint32_t pid, const rr_peer_t *sender);

/* Admits those that are due by `time`. Gives when the next is, or UINT64_MAX if none waits. */
uint64_t rr_admit_due(uint64_t time);

#endif
