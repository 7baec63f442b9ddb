/* The monitor's loop, which shares its time between rounds, passes and requests. */
#include "protect/monitor/monitor.h"

#include "ecc/cpu.h"
#include "os/daemon.h"
#include "os/process.h"
#include "os/socket.h"
#include "protect/monitor/admit.h"
#include "protect/monitor/budget.h"
#include "protect/monitor/check.h"
#include "protect/monitor/exec-watch.h"
#include "protect/monitor/log.h"
#include "protect/monitor/metrics.h"
#include "protect/monitor/requests.h"
#include "protect/monitor/track.h"

#define TIME_SLICE RR_MILLISECOND         /* for one client */
#define MIN_PASS   (10 * RR_MILLISECOND)  /* of budget: every 0.2 s at 5% */
#define LINGER     (300 * RR_MILLISECOND) /* with no client, in case another comes */
#define MAX_LEAD   (int64_t)(10 * RR_MILLISECOND)

enum {
    DEFAULT_PERCENT = 5,
    ROUND_WEIGHT = 3 /* rounds' CPU time over that of passes, when both have work */
};

static struct {
    unsigned pass;
    uint64_t pass_due;
    int64_t round_time_lead; /* over passes, in weighted time */
    uint64_t heartbeat_due, last_client_seen;
} monitor;

static uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static void remove_client(rr_client_t *client)
{
    if (rr_client_is_intact(client))
        rr_exec_watch_add(&client->config);
    else
        rr_log_warn(NULL,
                    "a process is no longer protected: the monitor's record of it is damaged");
    rr_client_remove(client);
}

static rr_client_t *next_to_track(void)
{
    rr_client_t *next = rr_clients;

    for (rr_client_t *client = rr_clients; client != NULL; client = client->next)
        if (client->round.due < next->round.due)
            next = client;
    return next;
}

/* A pass goes through all clients, so each page is checked as often as any other. */
static rr_client_t *next_to_check(uint64_t now)
{
    rr_client_t *next = NULL;

    for (rr_client_t *client = rr_clients; client != NULL; client = client->next)
        if (client->pass.number != monitor.pass)
            next = client; /* the oldest */
    if (next != NULL || rr_clients == NULL || now < monitor.pass_due)
        return next;
    monitor.pass++;
    monitor.pass_due = now + rr_budget_period(MIN_PASS);
    return next_to_check(now);
}

static uint64_t track(rr_client_t *client, uint64_t end)
{
    do
        rr_track_step(client);
    while (client->round.is_running && rr_os_clock(CLOCK_MONOTONIC) < end);

    const uint64_t cost = rr_budget_end();
    client->round.cost += cost;
    if (client->round.is_running)
        client->round.due = end - TIME_SLICE;
    else
        rr_track_schedule(client);
    return cost;
}

static uint64_t check(rr_client_t *client, uint64_t end)
{
    bool has_more;

    while ((has_more = rr_check_step(client)) && rr_os_clock(CLOCK_MONOTONIC) < end)
        continue;
    if (!has_more)
        client->pass.number = monitor.pass;
    return rr_budget_end();
}

/* Returns the time at which there will be work again. */
static uint64_t run_time_slice(uint64_t now)
{
    rr_client_t *const tracked = next_to_track(), *const checked = next_to_check(now);
    const bool round_is_due = tracked != NULL && tracked->round.due <= now;

    if (!round_is_due && checked == NULL)
        return tracked != NULL ? earlier(tracked->round.due, monitor.pass_due) : UINT64_MAX;

    const bool tracks = round_is_due && (checked == NULL || monitor.round_time_lead <= 0);
    rr_client_t *const client = tracks ? tracked : checked;
    if (!rr_client_is_alive(client)) {
        remove_client(client);
        return now;
    }
    rr_budget_begin();

    const uint64_t cost =
        tracks ? track(client, now + TIME_SLICE) : check(client, now + TIME_SLICE);
    const int64_t lead = monitor.round_time_lead + (int64_t)cost * (tracks ? 1 : -ROUND_WEIGHT);
    monitor.round_time_lead = lead > MAX_LEAD ? MAX_LEAD : lead < -MAX_LEAD ? -MAX_LEAD : lead;
    client->metrics.summary.cpu_ns += cost;
    return now;
}

static void send_heartbeats(void)
{
    for (rr_client_t *client = rr_clients, *next; client != NULL; client = next) {
        next = client->next;
        if (rr_client_is_alive(client))
            rr_metrics_publish(client);
        else
            remove_client(client);
    }
    rr_log_flush();
}

/* Returns how long to wait for requests. */
static uint64_t work(void)
{
    uint64_t now = rr_os_clock(CLOCK_MONOTONIC), due = rr_admit_due(now);

    if (now >= monitor.heartbeat_due) {
        monitor.heartbeat_due = now + RR_SECOND;
        send_heartbeats();
    }
    if (rr_exec_watch_review(now) || rr_clients != NULL || due != UINT64_MAX)
        monitor.last_client_seen = now;
    due = earlier(due, earlier(monitor.heartbeat_due, monitor.last_client_seen + LINGER));

    const uint64_t wait = rr_budget_wait();
    due = earlier(due, wait == 0 ? run_time_slice(now) : now + wait);
    now = rr_os_clock(CLOCK_MONOTONIC);
    return due > now ? due - now : 0;
}

/* A process may register just as the monitor is about to end, and will not try again. */
void rr_monitor_run(int listener)
{
    rr_cpu_detect();
    rr_requests_serve(listener, 0);
    monitor.last_client_seen = rr_os_clock(CLOCK_MONOTONIC);
    for (;;) {
        const uint64_t wait = work();

        if (rr_clients != NULL || rr_admit_due(0) != UINT64_MAX ||
            rr_os_clock(CLOCK_MONOTONIC) < monitor.last_client_seen + LINGER) {
            rr_requests_serve(listener, wait);
            continue;
        }
        rr_requests_drain(listener);
        if (rr_admit_due(UINT64_MAX) == UINT64_MAX && rr_clients == NULL)
            break;
        listener = rr_socket_listen_again(listener, RR_BACKLOG);
    }
    rr_log_flush();
}

void rr_monitor_main(void)
{
    rr_daemon_init(RR_MONITOR_NAME);
    rr_budget_set(DEFAULT_PERCENT);
    rr_monitor_run(RR_DAEMON_FD);
    rr_daemon_exit();
}
