/* Calls on file descriptors. None allocates, changes errno or is a cancellation point. Each returns
 * a negative errno value on failure. */
#ifndef RR_OS_DESCRIPTOR_H
#define RR_OS_DESCRIPTOR_H

#include "os/compiler.h"

#include <fcntl.h>

/* `directory` may be AT_FDCWD. It adds O_CLOEXEC, and creates a file with mode 0640. */
int rr_os_open(int directory, const char *name, int flags);

/* Opens for non-blocking appends. It follows a symbolic link in the last component only if
 * `follows`. */
int rr_os_open_log(const char *name, bool follows);

/* Opens the file behind a descriptor again, with O_NOATIME if that is allowed. */
int rr_os_reopen(int fd, int flags);

/* Sets or clears O_DIRECT, and returns whether the file system allows that. */
bool rr_os_set_direct(int fd, bool on);

/* Ignores a negative descriptor. */
void rr_os_close(int fd);

/* One system call each, which may transfer fewer bytes than requested. */
long rr_os_read_at(int fd, void *to, size_t size, uint64_t offset);
long rr_os_write_at(int fd, const void *from, size_t size, uint64_t offset);

/* These three end the text with a NUL, and truncate it if necessary. */
long rr_os_read_link(int directory, const char *name, char *text, size_t size);
long rr_os_fd_path(int fd, char *text, size_t size);
long rr_os_read_attribute(const char *path, const char *name, char *text, size_t size);

typedef struct {
    uint32_t mode, owner, major, minor; /* the last two are for a device file */
    uint64_t inode, file_system;
    int64_t changed;    /* ctime, in nanoseconds since 1970 */
    bool has_direct_io; /* false also where the file system does not say */
} rr_os_stat_t;

/* Follows symbolic links, and if possible uses cached attributes instead of asking a file server.
 * An empty name means `directory` itself. */
int rr_os_stat(int directory, const char *name, rr_os_stat_t *info);

/* Drops the pages of a range from the page cache, if they are clean and nobody maps them. */
void rr_os_drop_cache(int fd, uint64_t offset, size_t size);

/* Calls `visit` for each directory entry whose name is a number, until it returns false. Returns 0
 * or a negative errno value. */
typedef bool rr_numeric_entry_fn(void *context, const char *name, uint32_t number);
int rr_os_each_numeric_entry(int directory, rr_numeric_entry_fn *visit, void *context);

#endif
