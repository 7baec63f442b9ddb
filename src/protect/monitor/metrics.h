/* A client's metrics, for its mailbox and for `rrmm status`. */
#ifndef RR_PROTECT_MONITOR_METRICS_H
#define RR_PROTECT_MONITOR_METRICS_H

#include "protect/monitor/visit.h"

/* Counts the pages of a chunk, at the end of a visit. */
void rr_metrics_count(const rr_visit_t *visit);

/* Adds up the counts of all chunks, and publishes them. */
void rr_metrics_add_up(rr_client_t *client);

/* The same at the end of a pass. It also resets the cursor for the next. */
void rr_metrics_end_pass(rr_client_t *client);

/* Writes the metrics to the mailbox. */
void rr_metrics_publish(rr_client_t *client);

/* All the metrics, computed from the client's current size. */
rr_status_t rr_metrics_status(rr_client_t *client);

#endif
