/* A program with plans of its own for its descriptors: descriptors CASE. */
#include "check.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>

enum {
    MOST_DESCRIPTORS = 1024
};

static void close_stderr(void)
{
    fclose(stderr);
}

static void write_data_on_2(void)
{
    for (int fd = STDERR_FILENO; fd < MOST_DESCRIPTORS; fd++)
        close(fd);
    const int fd = open("data", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    CHECK(fd == STDERR_FILENO && write(fd, "DATA", 4) == 4);
}

static void overflow(void)
{
    const struct rlimit no_core = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    char *volatile block = malloc(1);
    block[1] = 0;
    free(block);
}

int main(int argc, char **argv)
{
    CHECK(argc == 2);
    free(malloc(1));
    if (strcmp(argv[1], "list") == 0) {
        for (int fd = 0; fd < MOST_DESCRIPTORS; fd++)
            if (fcntl(fd, F_GETFD) >= 0)
                printf("%d\n", fd);
    } else if (strcmp(argv[1], "daemon") == 0) {
        write_data_on_2();
    } else if (strcmp(argv[1], "faulty-daemon") == 0) {
        write_data_on_2();
        overflow();
    } else if (strcmp(argv[1], "faulty-logger") == 0) {
        const int log = open("log", O_WRONLY | O_CREAT | O_APPEND, 0600);
        CHECK(write(log, "started\n", 8) == 8 && dup2(log, STDERR_FILENO) >= 0);
        overflow();
    } else if (strcmp(argv[1], "late-daemon") == 0) {
        CHECK(atexit(write_data_on_2) == 0);
    } else if (strcmp(argv[1], "gnu") == 0) {
        CHECK(atexit(close_stderr) == 0);
    } else if (strcmp(argv[1], "closer") == 0) {
        close_stderr();
    } else { /* runs itself with a pipe that nobody reads */
        int ends[2];
        CHECK(pipe(ends) == 0 && close(ends[0]) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
        return execl(argv[0], argv[0], "list", (char *)NULL);
    }
    return 0;
}
