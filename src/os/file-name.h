/* Tells whether a path still names a file that is open. No call here is a cancellation point. */
#ifndef RR_OS_FILE_NAME_H
#define RR_OS_FILE_NAME_H

#include "os/file.h"

#include <limits.h>

typedef struct {
    uint64_t device, inode;
} rr_file_id_t;

typedef struct {
    rr_file_id_t file, root; /* the root directory of the process, which `path` counts from */
    uint64_t given;          /* where in `path` the one that was given starts */
    uint64_t had_links;      /* 0 for a file that never had a name, such as a memfd */
    char path[PATH_MAX];     /* absolute if possible; empty if no path will last */
} rr_file_name_t;

/* Notes the path by which a file has just been opened. */
void rr_file_name_init(rr_file_name_t *name, const rr_file_t *file, const char *path);

/* False if the file has fewer than `size` bytes or has lost its last link, or if the path leads to
 * another file or to none. A path that the process can no longer follow, as after a chroot or the
 * loss of a right, counts as unchanged. One system call, if the answer is true by the path. */
bool rr_file_is_at_path(const rr_file_name_t *name, const rr_file_t *file, uint64_t size);

/* Whether the file now has fewer than `size` bytes. */
bool rr_file_is_shorter(const rr_file_t *file, uint64_t size);

/* A number that changes when the file is written to, as finely as the file system keeps time. */
uint64_t rr_file_change_time(const rr_file_t *file);

#endif
