/* ioctl and mremap as raw system calls, for code that interposes the C library's functions. */
#include "os/raw-calls.h"

#include <sys/syscall.h>
#include <unistd.h>

int rr_os_ioctl(int fd, unsigned long command, void *argument)
{
    return (int)syscall(SYS_ioctl, fd, command, argument);
}

void *rr_os_mremap(const rr_remap_t *request)
{
    return (void *)syscall(SYS_mremap, request->start, request->size, request->new_size,
                           request->flags, request->new_start);
}
