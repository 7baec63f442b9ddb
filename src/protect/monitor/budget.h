/* The one budget of processor time, as a token bucket. The monitor's own work is paid for as it is
 * done. What it cannot put off, the clients' faults and requests, becomes a debt, which takes at
 * most half of the income, so that checking never stops. Times are in nanoseconds. */
#ifndef RR_PROTECT_MONITOR_BUDGET_H
#define RR_PROTECT_MONITOR_BUDGET_H

#include "protect/monitor/clients.h"

void rr_budget_set(unsigned percent);

/* Adds the income up to now, and gives how long to wait until the account is in credit. */
uint64_t rr_budget_wait(void);

/* These two enclose work. The second gives its cost. */
void rr_budget_begin(void);
uint64_t rr_budget_end(void);

/* Faults on pages that were armed. The client's `held_until` becomes when they will be paid for. */
void rr_budget_charge_faults(rr_client_t *client, size_t faults);

/* How long it takes to earn `cost`. */
uint64_t rr_budget_period(uint64_t cost);

#endif
