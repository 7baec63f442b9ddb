/* ioctl and mremap as raw system calls, with the C library's results and errno. */
#ifndef RR_OS_RAW_CALLS_H
#define RR_OS_RAW_CALLS_H

#include "os/compiler.h"

typedef struct {
    void *start;
    size_t size, new_size;
    int flags;
    void *new_start;
} rr_remap_t;

/* Returns and sets errno as mremap does. */
typedef void *rr_remap_fn(const rr_remap_t *request);

int rr_os_ioctl(int fd, unsigned long command, void *argument);
rr_remap_fn rr_os_mremap;

#endif
