/* The CPU budget of the whole process tree, as a token bucket. Rounds and passes wait for credit.
 * The clients' page faults and requests cannot wait, so their cost is recorded as debt. At most
 * half of each refill repays debt, so checking never stops. Times are in nanoseconds. */
#ifndef RR_PROTECT_MONITOR_BUDGET_H
#define RR_PROTECT_MONITOR_BUDGET_H

#include "protect/monitor/clients.h"

void rr_budget_set(unsigned percent);

/* Refills the bucket. Returns how long to wait until the credit is no longer negative. */
uint64_t rr_budget_wait(void);

/* Call these around each piece of work. rr_budget_end returns its CPU time. */
void rr_budget_begin(void);
uint64_t rr_budget_end(void);

/* Charges for page faults on armed pages, and sets the client's `held_until` to when that debt is
 * repaid. */
void rr_budget_charge_faults(rr_client_t *client, size_t faults);

/* How long the bucket takes to refill by `cost`. */
uint64_t rr_budget_period(uint64_t cost);

#endif
