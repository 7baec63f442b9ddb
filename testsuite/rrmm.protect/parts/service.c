/* A program for the scripts to protect. It writes its id and the address of a table to the file
 * named first, and then waits as its second argument says, until the first file is removed. It ends
 * well if the table is intact, and no call of its own failed or changed a register. */
#include "filter.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    SIZE = 4 << 20
};

static _Alignas(4096) volatile unsigned char table[SIZE];

/* Two pairs of sums that must stay in step, in registers. */
static bool compute(void)
{
    uint64_t a = 1, b = 3;
    double x = 1, y = 3;

    for (long i = 0; i < 20000000; i++) {
        a += 1, b += 3, x += 1, y += 3;
        __asm__ volatile("" : "+r"(a), "+r"(b));
    }
    return b == 3 * a && y == 3 * x;
}

static void *serve(void *arguments)
{
    char **const argv = arguments;
    const int poller = epoll_create1(EPOLL_CLOEXEC);
    struct epoll_event event;
    bool is_right = true;

    /* rrmm inject stops the program as a debugger does, which only the first kind must not see. */
    while (is_right && access(argv[1], F_OK) == 0)
        is_right = strcmp(argv[2], "poll") == 0      ? epoll_wait(poller, &event, 1, 50) == 0
                   : strcmp(argv[2], "compute") == 0 ? compute()
                                                     : usleep(50000) == 0;
    for (size_t i = 0; i < SIZE; i++)
        is_right &= table[i] == 0x5A;
    puts(is_right ? "RIGHT" : "WRONG");
    exit(!is_right);
}

int main(int argc, char **argv)
{
    char name[256];
    pthread_t thread;

    if (argc < 3)
        return 2;
    if (argc > 3)
        prctl(PR_SET_NAME, argv[3], 0L, 0L, 0L);
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0L, 0L, 0L);
    for (size_t i = 0; i < SIZE; i++)
        table[i] = 0x5A;
    if (strcmp(argv[2], "filter") == 0 &&
        !filter_system_calls(SYS_userfaultfd, FILTER_KILL_PROCESS, FILTER_ALLOW))
        return 2;
    snprintf(name, sizeof name, "%s.new", argv[1]);
    const int file = open(name, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    dprintf(file, "%d %" PRIuPTR "\n", (int)getpid(), (uintptr_t)table);
    if (close(file) != 0 || rename(name, argv[1]) != 0)
        return 2;
    if (strcmp(argv[2], "thread") == 0 && pthread_create(&thread, NULL, serve, argv) == 0)
        pthread_exit(NULL);
    serve(argv);
}
