/* Runs a case in a child process, which may mount a file system of its own. */
#ifndef TEST_STORE_CHILD_H
#define TEST_STORE_CHILD_H

#include "files.h"

#include <sched.h>
#include <sys/mount.h>

static inline int in_child(int (*function)(const char *, unsigned), const char *path,
                           unsigned flags)
{
    const pid_t child = fork();
    if (child == 0)
        _exit(function(path, flags));
    const int status = wait_for(child);
    CHECK(WIFEXITED(status));
    return WEXITSTATUS(status);
}

static inline bool write_text(const char *path, const char *text)
{
    const int fd = open(path, O_WRONLY);
    return fd >= 0 && write(fd, text, strlen(text)) >= 0 && close(fd) == 0;
}

/* Moves into a new file system that only this process can see. */
static inline bool enter_file_system(const char *type)
{
    char user[64], group[64];
    snprintf(user, sizeof user, "0 %u 1", (unsigned)geteuid());
    snprintf(group, sizeof group, "0 %u 1", (unsigned)getegid());
    mkdir("disk", S_IRWXU);
    return unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_text("/proc/self/uid_map", user) &&
           write_text("/proc/self/setgroups", "deny") && write_text("/proc/self/gid_map", group) &&
           mount("none", "disk", type, 0, "size=768k") == 0 && chdir("disk") == 0;
}

static inline void run_mounted(const char *name, int (*function)(const char *, unsigned),
                               const char *type, unsigned flags)
{
    const int status = in_child(function, type, flags);
    if (status == EXIT_UNSUPPORTED)
        printf("UNSUPPORTED: %s (cannot mount a file system in a user namespace)\n", name);
    else
        report_case(status == 0 ? "PASS" : "FAIL", name);
}

#endif
