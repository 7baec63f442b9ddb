/* Connects many times to an abstract socket, and sends nothing, or what makes no sense. It says so,
 * and keeps the connections until it is killed. */
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    static const char junk[8192] = "junk";

    if (argc != 2)
        return 2;
    strncpy(address.sun_path + 1, argv[1], sizeof address.sun_path - 2);
    for (size_t i = 0; i < 300; i++) {
        const int peer = socket(AF_UNIX, SOCK_SEQPACKET, 0);
        const size_t size = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(argv[1]);

        if (connect(peer, (const struct sockaddr *)&address, (socklen_t)size) != 0)
            return 1;
        if (i % 2 != 0)
            send(peer, junk, i * 8, MSG_NOSIGNAL);
    }
    puts("connected");
    fflush(stdout);
    return pause();
}
