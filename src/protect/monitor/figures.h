/* A client's figures, for its mailbox and for `rrmm status`. */
#ifndef RR_PROTECT_MONITOR_FIGURES_H
#define RR_PROTECT_MONITOR_FIGURES_H

#include "protect/monitor/visit.h"

/* Counts the pages of a chunk, at the end of a visit. */
void rr_figures_count(const rr_visit_t *visit);

/* Adds up the counts of all chunks, and publishes them. */
void rr_figures_add_up(rr_client_t *client);

/* The same for a pass that has ended, and makes ready for the next. */
void rr_figures_end_pass(rr_client_t *client);

/* Writes them to the mailbox. */
void rr_figures_publish(rr_client_t *client);

/* All of them, set against the client's size as it is now. */
rr_status_t rr_figures_status(rr_client_t *client);

#endif
