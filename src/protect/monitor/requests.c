/* Any user can connect to an abstract socket. Root and the monitor's own user may see everything,
 * another user only their own processes; every other request needs the tree's token. */
#include "protect/monitor/requests.h"

#include "os/daemon.h"
#include "os/process.h"
#include "os/remote.h"
#include "os/socket.h"
#include "os/wait.h"
#include "protect/monitor/admit.h"
#include "protect/monitor/budget.h"
#include "protect/monitor/exec-watch.h"
#include "protect/monitor/log.h"
#include "protect/monitor/metrics.h"
#include "protect/monitor/track.h"

#include <errno.h>
#include <string.h>

enum {
    MAX_WAITING = 64 /* connections whose request has not arrived yet */
};

static struct {
    bool is_configured;
    uint64_t token;
    struct pollfd sockets[1 + MAX_WAITING]; /* the listener, and then the oldest first */
    size_t waiting;
} requests;

void rr_requests_configure(uint64_t token, const rr_configuration_t *configuration,
                           bool in_foreground)
{
    if (requests.is_configured)
        return;
    requests.is_configured = true;
    requests.token = token;
    rr_exec_watch_configure(token);
    rr_budget_set(configuration->cpu_percent);
    rr_log_configure(configuration->log, in_foreground);
}

static bool is_trusted(const rr_peer_t *peer)
{
    return peer->user == 0 || peer->user == rr_os_effective_uid();
}

static void take_registration(int socket, const rr_peer_t *peer)
{
    rr_message_t message;
    int received[RR_SOCKET_MAX_FDS], fds[RR_FD_COUNT];
    size_t count, used = 0;

    if (rr_socket_receive(socket, &message, sizeof message, received, &count) < 0)
        return;
    for (unsigned i = 0; i < RR_FD_COUNT; i++)
        fds[i] = (message.registration.sent >> i & 1) != 0 && used < count ? received[used++] : -1;
    while (used < count)
        rr_os_close(received[used++]);
    rr_admit_enqueue(&message.registration, fds,
                     message.registration.pid != 0 && is_trusted(peer) ? message.registration.pid
                                                                       : peer->pid,
                     peer);
}

static void release(const rr_message_t *message, const rr_peer_t *peer)
{
    (void)rr_admit_due(UINT64_MAX);
    for (rr_client_t *client = rr_clients; client != NULL; client = client->next) {
        if (client->config.pid == peer->pid && rr_client_is_alive(client))
            rr_track_release(client, message->release.start, message->release.size);
    }
}

static rr_client_t *next_visible(uint32_t after_pid, const rr_peer_t *peer)
{
    rr_client_t *next = NULL;

    for (rr_client_t *client = rr_clients; client != NULL; client = client->next)
        if (client->config.pid > after_pid &&
            (next == NULL || client->config.pid < next->config.pid) &&
            (is_trusted(peer) ||
             (client->status.has_memory && client->status.user == peer->user)) &&
            rr_client_is_alive(client))
            next = client;
    return next;
}

static void send_status(int socket, uint32_t after_pid, const rr_peer_t *peer)
{
    static rr_status_t batch[RR_STATUS_BATCH];
    size_t count = 0;

    if (is_trusted(peer))
        (void)rr_admit_due(UINT64_MAX);
    for (rr_client_t *client; count < RR_STATUS_BATCH && (client = next_visible(after_pid, peer));
         after_pid = client->config.pid)
        batch[count++] = rr_metrics_status(client);
    for (size_t i = 0; i < count && !is_trusted(peer); i++)
        batch[i].repeated_physical = 0;
    if (count != 0)
        (void)rr_socket_send(socket, batch, count * sizeof *batch, NULL, 0);
}

/* A request may carry a socket with SO_LINGER, and closing that blocks; so a timer interrupts these
 * calls. */
static void finish(int socket, bool has_reply, const rr_message_t *message, const rr_peer_t *peer)
{
    rr_daemon_interrupt_sleep(true);
    rr_socket_discard(socket); /* or closing would reset the connection */
    rr_daemon_interrupt_sleep(false);
    if (has_reply)
        send_status(socket, message->after_pid, peer);
    rr_daemon_interrupt_sleep(true);
    rr_os_close(socket);
    rr_daemon_interrupt_sleep(false);
}

/* False if no request has arrived yet. It peeks first, so that it receives no descriptor from a
 * peer without the token. */
static bool serve(int socket)
{
    rr_message_t message = {0};
    rr_peer_t peer;
    const long size = rr_socket_peek(socket, &message, sizeof message);

    if (size == -EAGAIN)
        return false;
    const bool is_complete = size == sizeof message && rr_socket_peer(socket, &peer) == 0;
    const bool has_token = is_complete && requests.is_configured && message.token == requests.token;

    if (has_token && message.kind == RR_REGISTER) {
        take_registration(socket, &peer);
        rr_os_close(socket);
        return true;
    }
    if (has_token && message.kind == RR_RELEASE)
        release(&message, &peer);
    if (is_complete && message.kind == RR_CONFIGURE && is_trusted(&peer))
        rr_requests_configure(message.token, &message.configuration, false);
    finish(socket, is_complete && message.kind == RR_STATUS, &message, &peer);
    return true;
}

static void remove_waiting(size_t place)
{
    memmove(&requests.sockets[place], &requests.sockets[place + 1],
            (requests.waiting-- - place) * sizeof *requests.sockets);
}

/* Serves the request if it has arrived. Otherwise the peer's send fails, and it retries. */
static void evict(size_t place)
{
    const int socket = requests.sockets[place].fd;

    rr_socket_stop_receiving(socket);
    (void)serve(socket); /* always finishes, after the shutdown */
    remove_waiting(place);
}

static size_t oldest_untrusted(void)
{
    rr_peer_t peer;

    for (size_t place = 1; place <= requests.waiting; place++)
        if (rr_socket_peer(requests.sockets[place].fd, &peer) != 0 || !is_trusted(&peer))
            return place;
    return 1;
}

/* Returns 0 if more may be queued, or the error of accept. */
static int accept_some(int listener)
{
    for (size_t i = 0; i < MAX_WAITING; i++) {
        const int socket = rr_socket_accept(listener);

        if (socket < 0)
            return -socket;
        if (serve(socket))
            continue;
        if (requests.waiting == MAX_WAITING)
            evict(oldest_untrusted());
        requests.sockets[++requests.waiting] = (struct pollfd){socket, POLLIN, 0};
    }
    return 0;
}

void rr_requests_serve(int listener, uint64_t nanoseconds)
{
    requests.sockets[0] = (struct pollfd){listener, POLLIN, 0};
    if (rr_socket_poll(requests.sockets, 1 + requests.waiting, nanoseconds) <= 0)
        return;
    for (size_t place = requests.waiting; place != 0; place--)
        if (requests.sockets[place].revents != 0 && serve(requests.sockets[place].fd))
            remove_waiting(place);

    const int error = requests.sockets[0].revents != 0 ? accept_some(listener) : 0;
    if (error != 0 && error != EAGAIN) /* out of descriptors, with the listener still ready */
        rr_wait_sleep(nanoseconds);
}

void rr_requests_drain(int listener)
{
    rr_socket_stop_receiving(listener);
    while (accept_some(listener) == 0)
        continue;
    while (requests.waiting != 0)
        evict(1);
}
