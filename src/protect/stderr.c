/* Finds a descriptor for another process's standard error. */
#include "protect/stderr.h"

#include "os/proc.h"
#include "os/remote.h"

#include <sys/stat.h>
#include <unistd.h>

enum {
    FIRST_PTY_MAJOR = 136,
    LAST_PTY_MAJOR = 143
};

static bool takes_messages(int directory, const char *name, uint64_t inode)
{
    rr_os_stat_t file;

    return rr_os_stat(directory, name, &file) == 0 &&
           (file.inode == inode || S_ISFIFO(file.mode) ||
            (S_ISCHR(file.mode) && file.major >= FIRST_PTY_MAJOR && file.major <= LAST_PTY_MAJOR));
}

/* A copy shares the program's offset in a file, and works for a socket. But systemd's
 * @system-service filter would kill the caller for pidfd_getfd. */
int rr_open_stderr_of(int directory, uint32_t pid, uint64_t inode)
{
    rr_proc_status_t own;
    int fd = -1;

    if (rr_proc_own_status(&own) && own.filters == 0 && takes_messages(directory, "fd/2", inode))
        fd = rr_remote_descriptor(pid, STDERR_FILENO);
    if (fd < 0 && takes_messages(directory, "fd/2", inode))
        fd = rr_os_open(directory, "fd/2", O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK);
    if (fd >= 0 && takes_messages(fd, "", inode))
        return fd;
    rr_os_close(fd);
    return -1;
}
