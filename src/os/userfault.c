/* The ioctls of userfaultfd(2). The constants are written out, since headers may be older. */
#include "os/userfault.h"

#include "os/call.h"
#include "os/descriptor.h"

enum {
    API = 0xAA,
    FEATURE_WP_UNPOPULATED = 1 << 13,
    FEATURE_WP_ASYNC = 1 << 15
};

int rr_uffd_enable(int fd)
{
    uint64_t api[3] = {API, FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC};

    if (RR_SYSCALL(SYS_ioctl, fd, RR_UFFDIO_API, api) != 0)
        return EINVAL;
    /* A processor without write protection accepts the features, and then leaves them out. */
    return (api[1] & FEATURE_WP_ASYNC) != 0 ? 0 : EINVAL;
}

int rr_uffd_open(void)
{
    const int fd = (int)RR_SYSCALL(SYS_userfaultfd, RR_UFFD_FLAGS);
    const int error = fd < 0 ? -fd : rr_uffd_enable(fd);

    if (error != 0)
        rr_os_close(fd);
    return error == 0 ? fd : -error;
}

int rr_uffd_register(int fd, uintptr_t start, size_t size)
{
    rr_uffd_registration_t range = {start, size, RR_UFFD_MODE_WRITE_PROTECT, 0};

    return (int)-RR_SYSCALL(SYS_ioctl, fd, RR_UFFDIO_REGISTER, &range);
}

int rr_uffd_unregister(int fd, uintptr_t start, size_t size)
{
    uint64_t range[2] = {start, size};

    return (int)-RR_SYSCALL(SYS_ioctl, fd, _IOR(API, 0x01, uint64_t[2]), range);
}

int rr_uffd_unprotect(int fd, uintptr_t start, size_t size)
{
    uint64_t range[3] = {start, size};

    return (int)-RR_SYSCALL(SYS_ioctl, fd, _IOWR(API, 0x06, uint64_t[3]), range);
}
