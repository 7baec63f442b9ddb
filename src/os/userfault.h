/* userfaultfd(2), for asynchronous write protection alone (Linux 6.7). The kernel resolves each
 * fault itself, so no thread ever waits for the descriptor's holder, and closing the descriptor
 * ends every registration. No call allocates or changes errno. */
#ifndef RR_OS_USERFAULT_H
#define RR_OS_USERFAULT_H

#include "os/compiler.h"

#include <fcntl.h>
#include <sys/ioctl.h>

/* For userfaultfd(2). UFFD_USER_MODE_ONLY is what makes it need no privilege. */
#define RR_UFFD_FLAGS (O_CLOEXEC | O_NONBLOCK | 1)

/* The argument of UFFDIO_REGISTER. */
typedef struct {
    uint64_t start, size, mode, ioctls;
} rr_uffd_registration_t;

enum {
    RR_UFFD_MODE_WRITE_PROTECT = 1 << 1
};

#define RR_UFFDIO_API      _IOWR(0xAA, 0x3F, uint64_t[3])
#define RR_UFFDIO_REGISTER _IOWR(0xAA, 0x00, rr_uffd_registration_t)

/* A descriptor for the caller's memory, or a negative errno value: EINVAL if the kernel is too
 * old. */
int rr_uffd_open(void);

/* Makes a new descriptor ready for use, in any process. This and the rest return 0 or an errno
 * value. */
int rr_uffd_enable(int fd);

/* A range may have unmapped gaps. EBUSY if another userfaultfd has registered part of it. */
int rr_uffd_register(int fd, uintptr_t start, size_t size);
int rr_uffd_unregister(int fd, uintptr_t start, size_t size);

/* Removes write protection from the pages. */
int rr_uffd_unprotect(int fd, uintptr_t start, size_t size);

#endif
