/* Calls on file descriptors. None allocates, changes errno or is a cancellation point. Each gives
 * minus an error if it fails. */
#ifndef RR_OS_DESCRIPTOR_H
#define RR_OS_DESCRIPTOR_H

#include "os/compiler.h"

#include <fcntl.h>

/* `folder` may be AT_FDCWD. It adds O_CLOEXEC, and creates a file with mode 0640. */
int rr_os_open(int folder, const char *name, int flags);

/* For appending, without waiting. It follows a link in the last part of the name only if asked. */
int rr_os_open_log(const char *name, bool follows);

/* Opens the file behind a descriptor again, where it can without changing its time of access. */
int rr_os_reopen(int fd, int flags);

/* Sets or clears O_DIRECT, and says whether the file system allows that. */
bool rr_os_set_direct(int fd, bool on);

/* Ignores a negative descriptor. */
void rr_os_close(int fd);

/* One call each, which may move fewer bytes than were asked for. */
long rr_os_read_at(int fd, void *to, size_t size, uint64_t offset);
long rr_os_write_at(int fd, const void *from, size_t size, uint64_t offset);

/* These three end the text with a NUL, and cut it short if need be. */
long rr_os_read_link(int folder, const char *name, char *text, size_t size);
long rr_os_fd_path(int fd, char *text, size_t size);
long rr_os_read_attribute(const char *path, const char *name, char *text, size_t size);

typedef struct {
    uint32_t mode, owner, major, minor; /* the last two are of a device file */
    uint64_t inode, file_system;
    int64_t changed; /* in nanoseconds since 1970 */
} rr_os_stat_t;

/* Follows links, and where it can does not wait for a file's server. An empty name means `folder`.
 */
int rr_os_stat(int folder, const char *name, rr_os_stat_t *facts);

/* Drops the pages of a range from the page cache, if they are clean and nobody maps them. */
void rr_os_drop_cache(int fd, uint64_t offset, size_t size);

/* Calls `visit` for each entry whose name is a number, until it gives false. 0 or minus an error.
 */
typedef bool rr_numeric_entry_fn(void *context, const char *name, uint32_t number);
int rr_os_each_numeric_entry(int folder, rr_numeric_entry_fn *visit, void *context);

#endif
