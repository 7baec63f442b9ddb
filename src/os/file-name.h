/* Tells whether a path still names a file that is open. No call here is a cancellation point. */
#ifndef RR_OS_FILE_NAME_H
#define RR_OS_FILE_NAME_H

#include "os/file.h"

#include <limits.h>

typedef struct {
    uint64_t device, inode;
} rr_file_id_t;

typedef struct {
    rr_file_id_t file, root; /* `root` is the process's root directory */
    uint64_t given;          /* the offset in `path` of the caller's relative path */
    uint64_t had_links;      /* 0 for a file that never had a name, such as a memfd */
    char path[PATH_MAX];     /* absolute if possible; empty if no path would stay valid */
} rr_file_name_t;

/* Records the path by which a file has just been opened. */
void rr_file_name_init(rr_file_name_t *name, const rr_file_t *file, const char *path);

/* False if the file has fewer than `size` bytes or has lost its last link, or if the path leads to
 * another file or to none. A path that the process can no longer follow, as after a chroot or a
 * loss of permission, counts as unchanged. It makes one system call if the path still leads to the
 * file. */
bool rr_file_is_at_path(const rr_file_name_t *name, const rr_file_t *file, uint64_t size);

/* Whether the file now has fewer than `size` bytes. */
bool rr_file_is_shorter(const rr_file_t *file, uint64_t size);

/* A number that changes when the file is written to, at the resolution of the file system's
 * timestamps. */
uint64_t rr_file_change_time(const rr_file_t *file);

#endif
