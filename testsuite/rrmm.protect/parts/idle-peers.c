/* Connects many times to an abstract socket, and sends nothing, what makes no sense, or a socket
 * that is slow to close. It says so, and keeps the connections until it is killed. */
#include <netinet/in.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static char junk[8192] = "junk";

/* Its last close waits for a peer that never reads. */
static void send_lingering_socket(int peer)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0), slow = socket(AF_INET, SOCK_STREAM, 0);
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof slow)];
    } control = {.header = {.cmsg_len = CMSG_LEN(sizeof slow),
                            .cmsg_level = SOL_SOCKET,
                            .cmsg_type = SCM_RIGHTS}};

    if (bind(listener, (struct sockaddr *)&address, size) != 0 || listen(listener, 1) != 0 ||
        getsockname(listener, (struct sockaddr *)&address, &size) != 0 ||
        connect(slow, (struct sockaddr *)&address, size) != 0)
        return; /* no loopback interface */
    while (send(slow, junk, sizeof junk, MSG_DONTWAIT) > 0)
        continue;
    setsockopt(slow, SOL_SOCKET, SO_LINGER, &(struct linger){1, 300}, sizeof(struct linger));
    memcpy(CMSG_DATA(&control.header), &slow, sizeof slow);
    sendmsg(peer,
            &(struct msghdr){.msg_iov = &(struct iovec){junk, 1},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control},
            MSG_NOSIGNAL);
    close(slow);
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (argc != 3)
        return 2;
    strncpy(address.sun_path + 1, argv[1], sizeof address.sun_path - 2);
    for (size_t i = 0; i < 300; i++) {
        const int peer = socket(AF_UNIX, SOCK_SEQPACKET, 0);
        const size_t size = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(argv[1]);

        if (connect(peer, (const struct sockaddr *)&address, (socklen_t)size) != 0)
            return 1;
        if (i == 0) { /* with the monitor stopped, so that the last close is its own */
            const pid_t monitor = (pid_t)strtol(argv[2], NULL, 10);

            kill(monitor, SIGSTOP);
            usleep(100000);
            send_lingering_socket(peer);
            kill(monitor, SIGCONT);
        }
        if (i % 2 != 0)
            send(peer, junk, i * 8, MSG_NOSIGNAL);
    }
    puts("connected");
    fflush(stdout);
    return pause();
}
