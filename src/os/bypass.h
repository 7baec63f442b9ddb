/* The system calls behind the C library's ioctl and mremap, with the same results and errno. */
#ifndef RR_OS_BYPASS_H
#define RR_OS_BYPASS_H

#include "os/remap.h"

int rr_os_ioctl(int fd, unsigned long command, void *argument);
rr_remap_fn rr_os_mremap;

#endif
