/* The token bucket of CPU time. */
#include "protect/monitor/budget.h"

#include "os/process.h"

#define FAULT_COST   UINT64_C(2000)                 /* an estimate, with the TLB miss */
#define WAKE_CREDIT  RR_MILLISECOND                 /* credit to gain before each wake-up */
#define MAX_CREDIT   (int64_t)(20 * RR_MILLISECOND) /* the bucket's capacity */
#define REQUEST_DEBT (100 * RR_MILLISECOND)         /* beyond which requests are not charged */

static struct {
    uint64_t per_10000; /* 4% under the setting, so that no interval exceeds it */
    uint64_t earned_until, counted_cpu;
    int64_t credit;
    uint64_t debt;
} budget;

void rr_budget_set(unsigned percent)
{
    budget.per_10000 = 96 * rr_min(rr_max(percent, 1), 100);
    budget.earned_until = rr_os_clock(CLOCK_MONOTONIC);
    budget.credit = MAX_CREDIT;
}

uint64_t rr_budget_period(uint64_t cost)
{
    return cost * 10000 / budget.per_10000;
}

static uint64_t least(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

uint64_t rr_budget_wait(void)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC);
    const uint64_t income = least(now - budget.earned_until, RR_SECOND) * budget.per_10000 / 10000;
    const uint64_t repaid = least(budget.debt, income / 2);

    budget.earned_until = now;
    budget.debt -= repaid;
    budget.credit += (int64_t)(income - repaid);
    if (budget.credit > MAX_CREDIT)
        budget.credit = MAX_CREDIT;
    if (budget.credit >= 0)
        return 0;
    const uint64_t lacking = (uint64_t)-budget.credit + WAKE_CREDIT;
    return rr_budget_period(lacking + least(lacking, budget.debt));
}

static uint64_t count_cpu(void)
{
    const uint64_t before = budget.counted_cpu;

    budget.counted_cpu = rr_os_clock(CLOCK_THREAD_CPUTIME_ID);
    return least(budget.counted_cpu - before, RR_SECOND);
}

void rr_budget_begin(void)
{
    const uint64_t cost = count_cpu();

    budget.debt += budget.debt < REQUEST_DEBT ? cost : 0;
}

uint64_t rr_budget_end(void)
{
    const uint64_t cost = count_cpu();

    budget.credit -= (int64_t)cost;
    return cost;
}

/* The client is held until the whole debt is repaid, or until its own part is repaid from an equal
 * share of the budget, whichever is sooner. */
void rr_budget_charge_faults(rr_client_t *client, size_t faults)
{
    const uint64_t now = rr_os_clock(CLOCK_MONOTONIC), cost = faults * FAULT_COST;
    const uint64_t from = client->round.held_until > now ? client->round.held_until : now;

    budget.debt += cost;
    client->round.held_until = least(from + rr_budget_period(2 * cost) * rr_client_count,
                                     now + rr_budget_period(2 * budget.debt));
}
