/* What can be done before libc is initialised, by bare system calls. */
#include "os/early.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

/* glibc's second name for the function, which is not intercepted. */
__attribute__((weak, visibility("default"))) __typeof__(sched_getparam) __sched_getparam;

bool rr_os_libc_is_intercepted(void)
{
    return __sched_getparam != NULL && __sched_getparam != sched_getparam;
}

void rr_os_raw_message(const char *text, size_t length)
{
    const int saved = errno;
    syscall(SYS_write, STDERR_FILENO, text, length);
    errno = saved;
}

void rr_os_reexec(char *const *arguments, char *const *environment)
{
    static const char link[] = "/proc/self/exe";
    const int saved = errno;
    if (getauxval(AT_BASE) != 0) {
        /* The link also works for a deleted file, but would name the process "exe". */
        char path[PATH_MAX];
        const long length = syscall(SYS_readlinkat, AT_FDCWD, link, path, sizeof path - 1);
        path[length > 0 ? length : 0] = '\0';
        syscall(SYS_execve, path, arguments, environment);
        syscall(SYS_execve, link, arguments, environment);
    }
    errno = saved;
}
