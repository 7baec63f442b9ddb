/* Decides whether reading through a client's descriptor may pin its pages. A descriptor is assumed
 * to pin unless its driver is known to copy the data instead. */
#ifndef RR_PROTECT_MONITOR_DESCRIPTORS_H
#define RR_PROTECT_MONITOR_DESCRIPTORS_H

#include "os/proc.h"

typedef enum {
    RR_FD_KIND_COPIES,
    RR_FD_KIND_CLOSED,
    RR_FD_KIND_DIRECT,      /* pins, but only while a thread is in the call */
    RR_FD_KIND_DEVICE,      /* may keep pages pinned, and write them at any time */
    RR_FD_KIND_USERFAULTFD, /* copies */
    RR_FD_KIND_HIDDEN       /* the monitor lacks permission to examine it */
} rr_fd_kind_t;

/* Initialise it as {.thread = ...} in each round, since it caches the types of file systems. */
typedef struct {
    int thread;                 /* a directory in /proc */
    char name[RR_MAPPING_NAME]; /* of the last descriptor */
    struct {
        uint64_t id;
        bool copies;
    } mounts[16];
    size_t mount_count;
} rr_fd_scan_t;

rr_fd_kind_t rr_fd_classify(rr_fd_scan_t *scan, uint64_t fd);

#endif
