/* Commits a misuse in a child process, and checks how the allocator stops it. */
#ifndef TEST_MISUSE_H
#define TEST_MISUSE_H

#include "probe.h"

#include <signal.h>

/* `misuse(block, size)` has to abort with exactly the line for `fault`, `block` and `told_size`. */
static inline void check_stopped(void (*misuse)(char *, size_t), char *block, size_t size,
                                 const char *fault, size_t told_size)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    const pid_t child = fork();
    if (child == 0) {
        const struct rlimit no_core = {0, 0};
        setrlimit(RLIMIT_CORE, &no_core);
        dup2(ends[1], STDERR_FILENO);
        misuse(block, size);
        _exit(EXIT_SUCCESS);
    }
    close(ends[1]);
    const int status = child_status(child);
    char said[512] = "", wanted[128];
    CHECK(read(ends[0], said, sizeof said - 1) >= 0);
    close(ends[0]);
    /* qemu adds a line of its own. */
    char *remark = strstr(said, "qemu:");
    if (remark != NULL)
        *remark = '\0';

    snprintf(wanted, sizeof wanted, "rrmm: %s at %p, size %zu\n", fault, (void *)block, told_size);
    if (strcmp(said, wanted) != 0)
        fprintf(stderr, "wanted: %sgot: %s\n", wanted, said);
    CHECK(strcmp(said, wanted) == 0);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the misuses are meant */
static inline void just_free(char *block, size_t size)
{
    (void)size;
    free(block);
}

static inline void free_twice(char *block, size_t size)
{
    just_free(opaque_pointer(block), size);
    just_free(block, size);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

#endif
