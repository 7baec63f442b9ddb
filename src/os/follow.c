/* Follows the program's first thread, by what /proc/self/status says of it. */
#include "os/follow.h"

#include "os/compiler.h"

#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Where there are two forms, the plain one takes ids of 16 bits. */
#ifdef SYS_setresuid32
#define ID_CALL(name) SYS_##name##32
#else
#define ID_CALL(name) SYS_##name
#endif

enum {
    STATUS_SIZE = 8192,
    IDS = 3, /* real, effective and saved */
    CAPABILITY_VERSION = 0x20080522
};

typedef struct {
    uint32_t effective, permitted, inheritable;
} capabilities_t;

int rr_follow_open(void)
{
    return (int)syscall(SYS_openat, AT_FDCWD, "/proc/self/status", O_RDONLY | O_CLOEXEC);
}

/* Reads the first `count` numbers of the line that starts with `name`. */
static bool read_field(const char *status, const char *name, unsigned base, uint64_t *numbers,
                       size_t count)
{
    static const char digits[] = "0123456789abcdef";
    const char *at = strstr(status, name);
    if (at == NULL)
        return false;
    at += strlen(name);
    for (size_t i = 0; i < count; i++) {
        if (*at++ != '\t')
            return false;
        numbers[i] = 0;
        for (const char *digit; (digit = memchr(digits, *at, base)) != NULL; at++)
            numbers[i] = numbers[i] * base + (uint64_t)(digit - digits);
    }
    return true;
}

/* Whether the program has one id for all three, and the caller has any other. */
static bool must_change(const uint64_t *theirs, long get_call)
{
    uint32_t ours[IDS] = {0};
    syscall(get_call, &ours[0], &ours[1], &ours[2]);
    return theirs[0] == theirs[1] && theirs[0] == theirs[2] &&
           (ours[0] != theirs[0] || ours[1] != theirs[0] || ours[2] != theirs[0]);
}

static void follow_ids(const char *status)
{
    uint64_t users[IDS], groups[IDS];
    if (!read_field(status, "\nUid:", 10, users, IDS) ||
        !read_field(status, "\nGid:", 10, groups, IDS))
        return;
    const bool user = must_change(users, ID_CALL(getresuid));
    const bool group = must_change(groups, ID_CALL(getresgid));
    if (!user && !group)
        return;
    /* Any thread's change of id turns off the whole process's core dumps. */
    const long dumpable = syscall(SYS_prctl, (long)PR_GET_DUMPABLE, 0L, 0L, 0L, 0L);
    syscall(ID_CALL(setgroups), 0L, NULL);
    if (group)
        syscall(ID_CALL(setresgid), (long)groups[0], (long)groups[0], (long)groups[0]);
    if (user)
        syscall(ID_CALL(setresuid), (long)users[0], (long)users[0], (long)users[0]);
    if (dumpable == 1)
        syscall(SYS_prctl, (long)PR_SET_DUMPABLE, 1L, 0L, 0L, 0L);
}

static void follow_capabilities(const char *status)
{
    uint32_t header[2] = {CAPABILITY_VERSION, 0};
    capabilities_t ours[2];
    uint64_t theirs;
    if (!read_field(status, "\nCapPrm:", 16, &theirs, 1) || syscall(SYS_capget, header, ours) != 0)
        return;
    bool excess = false;
    for (size_t i = 0; i < RR_COUNT(ours); i++, theirs >>= 32) {
        excess = excess || (ours[i].permitted & ~theirs) != 0;
        ours[i].permitted &= (uint32_t)theirs;
        ours[i].effective &= (uint32_t)theirs;
    }
    if (excess)
        syscall(SYS_capset, header, ours);
}

static void read_text(long fd, char text[STATUS_SIZE])
{
    const uintptr_t vector[2] = {(uintptr_t)text, STATUS_SIZE - 1};
    const long size = syscall(SYS_preadv, fd, vector, 1L, 0L, 0L);
    text[size > 0 ? size : 0] = '\0';
}

/* A process has the exit status of its last thread. The first one's is the last word of `stat`. */
static void end_as_first_thread_did(char text[STATUS_SIZE])
{
    read_text(syscall(SYS_openat, AT_FDCWD, "/proc/self/stat", O_RDONLY | O_CLOEXEC), text);
    const char *word = strrchr(text, ' ');
    long status = 0;
    while (word != NULL && *++word >= '0')
        status = status * 10 + (*word - '0');
    syscall(SYS_exit, (long)WEXITSTATUS(status));
}

void rr_follow(int fd)
{
    char status[STATUS_SIZE];
    read_text(fd, status);
    uint64_t threads;
    if (strstr(status, "\nState:\tZ") != NULL &&
        read_field(status, "\nThreads:", 10, &threads, 1) && threads == 2)
        end_as_first_thread_did(status);
    follow_ids(status);
    follow_capabilities(status);
}
