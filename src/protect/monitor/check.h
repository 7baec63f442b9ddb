/* Passes, in which each page that has check data is read and compared with it. */
#ifndef RR_PROTECT_MONITOR_CHECK_H
#define RR_PROTECT_MONITOR_CHECK_H

#include "protect/monitor/visit.h"

/* Checks a client's next chunk, or part of its real-time heap. False once its pass has ended. */
bool rr_check_step(rr_client_t *client);

void rr_check_chunk(rr_visit_t *visit);

#endif
