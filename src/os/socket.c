/* Local sockets. */
#include "os/socket.h"

#include "os/call.h"
#include "os/descriptor.h"
#include "os/wait.h"

#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

typedef union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(RR_SOCKET_MAX_FDS * sizeof(int))];
} control_t;

static int open_socket(int type)
{
    return (int)RR_SYSCALL(SYS_socket, AF_UNIX, type | SOCK_CLOEXEC, 0);
}

/* Calls bind or connect. An abstract name starts with a NUL. */
static long bind_or_connect(long call, int socket, const char *name, bool is_abstract)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t length = rr_min(strlen(name), sizeof address.sun_path - 1);

    memcpy(address.sun_path + is_abstract, name, length);
    return RR_SYSCALL(call, socket, &address, offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

static int close_on_error(int socket, long result)
{
    if (socket < 0 || result >= 0)
        return socket;
    rr_os_close(socket);
    return (int)result;
}

int rr_socket_listen(const char *name, int backlog)
{
    const int socket = open_socket(SOCK_SEQPACKET | SOCK_NONBLOCK);
    const long bound = bind_or_connect(SYS_bind, socket, name, true);

    return close_on_error(socket, bound < 0 ? bound : RR_SYSCALL(SYS_listen, socket, backlog));
}

int rr_socket_connect(const char *name, unsigned milliseconds)
{
    enum {
        /* SO_SNDTIMEO in the form that takes two longs, whatever the size of time_t. */
        SEND_TIMEOUT = SO_SNDTIMEO == 67 ? SO_RCVLOWAT + 3 : SO_SNDTIMEO
    };
    const long limit[2] = {(long)(milliseconds / 1000), (long)(milliseconds % 1000) * 1000};
    const int socket = open_socket(SOCK_SEQPACKET);
    long result = RR_SYSCALL(SYS_setsockopt, socket, SOL_SOCKET, SEND_TIMEOUT, limit, sizeof limit);

    for (bool again = result == 0; again; again = result == -EINTR)
        result = bind_or_connect(SYS_connect, socket, name, true);
    return close_on_error(socket, result);
}

int rr_socket_accept(int listener)
{
    return (int)RR_SYSCALL(SYS_accept4, listener, NULL, NULL, SOCK_CLOEXEC);
}

int rr_socket_peer(int socket, rr_peer_t *peer)
{
    socklen_t size = sizeof *peer;

    return (int)RR_SYSCALL(SYS_getsockopt, socket, SOL_SOCKET, SO_PEERCRED, peer, &size);
}

long rr_socket_send(int socket, const void *bytes, size_t size, const int *fds, size_t fd_count)
{
    struct iovec piece = {(void *)(uintptr_t)bytes, size};
    struct msghdr message = {.msg_iov = &piece, .msg_iovlen = 1};
    control_t control = {.bytes = {0}};

    if (fd_count != 0) {
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        control.header.cmsg_len = (socklen_t)CMSG_LEN(fd_count * sizeof *fds);
        memcpy(CMSG_DATA(&control.header), fds, fd_count * sizeof *fds);
        message.msg_control = &control;
        message.msg_controllen = (socklen_t)CMSG_SPACE(fd_count * sizeof *fds);
    }
    return RR_SYSCALL(SYS_sendmsg, socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
}

long rr_socket_receive(int socket, void *bytes, size_t size, int fds[RR_SOCKET_MAX_FDS],
                       size_t *fd_count)
{
    struct iovec piece = {bytes, size};
    control_t control = {.bytes = {0}};
    struct msghdr message = {.msg_iov = &piece,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    const long result = RR_SYSCALL(SYS_recvmsg, socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

    const bool has_fds = result >= 0 && control.header.cmsg_type == SCM_RIGHTS;

    *fd_count = has_fds ? (control.header.cmsg_len - CMSG_LEN(0)) / sizeof *fds : 0;
    memcpy(fds, CMSG_DATA(&control.header), *fd_count * sizeof *fds);
    return result;
}

long rr_socket_peek(int socket, void *bytes, size_t size)
{
    return RR_SYSCALL(SYS_recvfrom, socket, bytes, size, MSG_DONTWAIT | MSG_PEEK, NULL, NULL);
}

void rr_socket_discard(int socket)
{
    char byte;

    (void)RR_SYSCALL(SYS_recvfrom, socket, &byte, sizeof byte, MSG_DONTWAIT, NULL, NULL);
}

void rr_socket_stop_receiving(int socket)
{
    (void)RR_SYSCALL(SYS_shutdown, socket, SHUT_RD);
}

int rr_socket_listen_again(int listener, int backlog)
{
    struct sockaddr_un address = {0};
    socklen_t size = sizeof address - 1;

    (void)RR_SYSCALL(SYS_getsockname, listener, &address, &size);
    rr_os_close(listener);
    return rr_socket_listen(address.sun_path + 1, backlog);
}

long rr_socket_send_to_path(const char *path, const void *bytes, size_t size)
{
    const int socket = open_socket(SOCK_DGRAM);
    long result = bind_or_connect(SYS_connect, socket, path, false);

    if (result == 0)
        result = rr_socket_send(socket, bytes, size, NULL, 0);
    rr_os_close(socket);
    return result;
}

int rr_socket_poll(struct pollfd *fds, size_t count, uint64_t nanoseconds)
{
    long limit[2] = {(long)(nanoseconds / RR_SECOND), (long)(nanoseconds % RR_SECOND)};

    return (int)RR_SYSCALL(SYS_ppoll, fds, count, limit, NULL, (size_t)0);
}
