/* Asks the kernel whether it can track writes. The library is not asked: if that refuses by
 * mistake, tests must fail, and not be skipped. */
#ifndef TEST_TRACKING_H
#define TEST_TRACKING_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* .ci/run fails if a test gives this reason. */
#define NO_TRACKING "the kernel offers no write tracking"

static inline bool kernel_tracks_writes(void)
{
    const uint64_t asynchronous = 1 << 15;
    const int user_mode_only = 1, fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | user_mode_only);
    uint64_t api[3] = {0xAA, asynchronous};
    const bool is_granted = syscall(SYS_ioctl, fd, _IOWR(0xAA, 0x3F, uint64_t[3]), api) == 0;

    close(fd);
    return is_granted && (api[1] & asynchronous) != 0 && sysconf(_SC_PAGESIZE) == 4096;
}

#endif
