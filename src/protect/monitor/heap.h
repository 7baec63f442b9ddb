/* Checks the bookkeeping of a real-time heap, whose words carry their own check. */
#ifndef RR_PROTECT_MONITOR_HEAP_H
#define RR_PROTECT_MONITOR_HEAP_H

#include "protect/monitor/clients.h"

/* Checks some hundreds of blocks. False at the end of the heap, or if the client has none. */
bool rr_heap_check_step(rr_client_t *client);

#endif
