/* Local sockets that carry packets and descriptors, under abstract names. No call allocates,
 * changes errno, raises SIGPIPE or is a cancellation point. Each returns a negative errno value on
 * failure. */
#ifndef RR_OS_SOCKET_H
#define RR_OS_SOCKET_H

#include "os/compiler.h"

#include <poll.h>

enum {
    RR_SOCKET_MAX_FDS = 8 /* in one packet */
};

int rr_socket_listen(const char *name, int backlog);

/* Waits for at most that long for room in the backlog. */
int rr_socket_connect(const char *name, unsigned milliseconds);

/* This and the calls below never block, except rr_socket_poll. */
int rr_socket_accept(int listener);

typedef struct {
    uint32_t pid, user, group;
} rr_peer_t;

/* The credentials of the process that connected, or that made the listener. */
int rr_socket_peer(int socket, rr_peer_t *peer);

long rr_socket_send(int socket, const void *bytes, size_t size, const int *fds, size_t fd_count);

/* These two give the size of the next packet, or 0 once the peer has closed. */
long rr_socket_peek(int socket, void *bytes, size_t size);
long rr_socket_receive(int socket, void *bytes, size_t size, int fds[RR_SOCKET_MAX_FDS],
                       size_t *fd_count);

/* Drops the next packet, with its descriptors. */
void rr_socket_discard(int socket);

/* From now on the peer cannot send, or connect to a listener. What is already queued can still be
 * received. */
void rr_socket_stop_receiving(int socket);

/* Closes a listener, and opens another of the same name. */
int rr_socket_listen_again(int listener, int backlog);

/* Sends one datagram to the socket at a path. */
long rr_socket_send_to_path(const char *path, const void *bytes, size_t size);

/* As ppoll(2). */
int rr_socket_poll(struct pollfd *fds, size_t count, uint64_t nanoseconds);

#endif
