/* What /proc says of this process: its mappings, and whether it is traced.  No call allocates,
 * changes errno or is a cancellation point. */
#ifndef RR_OS_MAPS_H
#define RR_OS_MAPS_H

#include "os/compiler.h"

/* Opens "maps", "mem" or another of the calling thread's files: a descriptor, or minus an error. */
int rr_os_proc_open(const char *name, bool writable);

/* Ignores a negative one. */
void rr_os_proc_close(int fd);

struct rr_mapping {
    uintptr_t start, end;
    uint64_t offset, device, inode; /* the inode is 0 where there is no file */
    bool readable, writable, executable, shared;
};

/* Reads "maps" or "smaps" from the top.  Start one as {.fd = ...}. */
struct rr_maps {
    int fd;
    size_t position, at, length;
    char buffer[1024];
};

/* The next mapping upwards; false after the last. */
bool rr_maps_next(struct rr_maps *maps, struct rr_mapping *mapping);

/* The next that ends above `address`. */
bool rr_maps_seek(struct rr_maps *maps, uintptr_t address, struct rr_mapping *mapping);

/* Flags a page's mapping, in a way that is harmless to any memory and lasts until it is unmapped.
 * The page becomes a mapping to itself. */
bool rr_os_flag_page(uintptr_t page);

/* Whether the mapping just read from "smaps" has that flag. */
bool rr_maps_is_flagged(struct rr_maps *smaps);

/* `status` is a descriptor of "status". */
bool rr_os_is_traced(int status);

#endif
