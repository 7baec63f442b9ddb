/* System calls that bypass the C library's wrappers, which a program may have replaced. */
#ifndef RR_OS_CALL_H
#define RR_OS_CALL_H

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Returns the result as a long, or a negative errno value. It preserves errno, and is not a
 * cancellation point. */
#define RR_SYSCALL(...)                                                                            \
    __extension__({                                                                                \
        const int saved_ = errno;                                                                  \
        const long done_ = syscall(__VA_ARGS__), result_ = done_ == -1 ? -errno : done_;           \
        errno = saved_;                                                                            \
        result_;                                                                                   \
    })

/* Missing from older headers. The numbers are the same on every architecture except Alpha and MIPS,
 * where the kernel rejects them. */
enum {
    RR_SYS_PIDFD_SEND_SIGNAL = 424,
    RR_SYS_IO_URING_ENTER = 426,
    RR_SYS_PIDFD_OPEN = 434,
    RR_SYS_CLOSE_RANGE = 436,
    RR_SYS_PIDFD_GETFD = 438,
    RR_SYS_PROCESS_MADVISE = 440
};

#endif
