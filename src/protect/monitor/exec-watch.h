/* Watches clients whose address space is gone. Most have exited. If one has executed a program that
 * cannot register, such as a static one, the user gets a warning. */
#ifndef RR_PROTECT_MONITOR_EXEC_WATCH_H
#define RR_PROTECT_MONITOR_EXEC_WATCH_H

#include "protect/monitor/clients.h"

void rr_exec_watch_configure(uint64_t token);

/* Call it before the client's descriptors are closed. */
void rr_exec_watch_add(const rr_client_config_t *config);

/* Warns of each process that has not registered within a second. Returns whether any are still
 * watched. */
bool rr_exec_watch_review(uint64_t now);

#endif
