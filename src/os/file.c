/* Opens, locks and names files. */
#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* From <linux/fs.h>, which a musl toolchain may lack. */
#define GET_INODE_FLAGS _IOR('f', 1, long)
#define SET_INODE_FLAGS _IOW('f', 2, long)
enum {
    INODE_NO_COPY_ON_WRITE = 0x00800000, /* FS_NOCOW_FL */
    RENAME_KEEP_TARGET = 1               /* RENAME_NOREPLACE */
};

enum {
    OWNER_ONLY = S_IRUSR | S_IWUSR,
    MAX_OPENS = 4,
    STAT_BLOCK = 512 /* the unit of st_blocks */
};

/* /proc/self/fd is empty once the main thread has exited. */
#define DESCRIPTORS "/proc/thread-self/fd/"

/* Avoids descriptors 0 to 2: in a program that closed its standard error, a stray message would be
 * written into the file. */
static int move_above_stderr(rr_file_t *file)
{
    if (file->fd > STDERR_FILENO)
        return 0;
    const int moved = fcntl(file->fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (moved < 0)
        return errno;
    close(file->fd);
    file->fd = moved;
    return 0;
}

int rr_file_update_size(rr_file_t *file)
{
    struct stat status;
    if (fstat(file->fd, &status) != 0)
        return errno;
    if (!S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? EISDIR : EMEDIUMTYPE;
    file->size = (uint64_t)status.st_size;
    file->has_holes = (uint64_t)status.st_blocks * STAT_BLOCK < file->size;
    return 0;
}

/* flock, since POSIX record locks do not conflict within one process. */
int rr_file_lock(const rr_file_t *file, rr_file_role_t role)
{
    if (role == RR_FILE_READ_UNLOCKED ||
        flock(file->fd, (role == RR_FILE_WRITE ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0)
        return 0;
    return errno == EWOULDBLOCK ? EBUSY : errno;
}

static int finish_open(rr_file_t *file, rr_file_role_t role)
{
    file->opener = getpid();
    int error = move_above_stderr(file);
    if (error == 0)
        error = rr_file_lock(file, role);
    if (error == 0)
        error = rr_file_update_size(file);
    if (error != 0)
        rr_file_close(file);
    return error;
}

static int open_once(rr_file_t *file, const char *path, rr_file_role_t role)
{
    /* O_NONBLOCK, or opening a FIFO would wait for its other end. */
    const int flags = O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    const bool writes = role == RR_FILE_WRITE || role == RR_FILE_REPLACE;
    *file = (rr_file_t){.fd = open(path, flags | (writes ? O_RDWR : O_RDONLY))};
    return file->fd < 0 ? errno : finish_open(file, role);
}

static bool is_replaced(const rr_file_t *file, const char *path)
{
    struct stat named, open;
    if (stat(path, &named) != 0)
        return errno == ENOENT;
    return fstat(file->fd, &open) == 0 &&
           (named.st_dev != open.st_dev || named.st_ino != open.st_ino);
}

/* The previous holder of the lock may have replaced the file between the open and the flock.
 * Retries are limited, as some file systems report different inode numbers for an open file and its
 * path. */
int rr_file_open(rr_file_t *file, const char *path, rr_file_role_t role)
{
    for (unsigned tries = 1;; tries++) {
        const int error = open_once(file, path, role);
        if (error != 0 || role == RR_FILE_READ_UNLOCKED || tries == MAX_OPENS ||
            !is_replaced(file, path))
            return error;
        rr_file_close(file);
    }
}

char *rr_path_beside(const char *path, const char *name)
{
    const char *slash = strrchr(path, '/');
    char *result;
    return asprintf(&result, "%.*s%s", slash != NULL ? (int)(slash + 1 - path) : 0, path, name) < 0
               ? NULL
               : result;
}

/* A descriptor, or -1 and errno. */
static int open_directory_of(const char *path, int flags)
{
    char *directory = rr_path_beside(path, ".");
    if (directory == NULL)
        return -1;
    const int fd = open(directory, flags | O_CLOEXEC, OWNER_ONLY);
    const int error = errno;
    free(directory);
    errno = error;
    return fd;
}

/* On Btrfs an overwrite needs new blocks unless this is set. Other file systems refuse it. */
static void forbid_copy_on_write(int fd)
{
    union {
        int flags;
        long padding; /* the size that the ioctl number encodes */
    } inode = {.padding = 0};
    if (syscall(SYS_ioctl, fd, GET_INODE_FLAGS, &inode) == 0) {
        inode.flags |= INODE_NO_COPY_ON_WRITE;
        (void)syscall(SYS_ioctl, fd, SET_INODE_FLAGS, &inode);
    }
}

int rr_file_create_temporary(rr_file_t *file, const char *path)
{
    /* An O_TMPFILE file leaves nothing behind after a crash, but linking it needs /proc. */
    const bool can_name = access(DESCRIPTORS, X_OK) == 0;
    *file = (rr_file_t){.fd = can_name ? open_directory_of(path, O_TMPFILE | O_RDWR) : -1};
    if (file->fd < 0) {
        file->temporary = rr_path_beside(path, ".rrmm-XXXXXX");
        file->fd = file->temporary != NULL ? mkostemp(file->temporary, O_CLOEXEC) : -1;
    }
    if (file->fd < 0) {
        const int error = errno;
        free(file->temporary);
        return error;
    }
    /* The umask may have cleared the owner's bits. This fails on a file system without modes. */
    (void)fchmod(file->fd, OWNER_ONLY);
    forbid_copy_on_write(file->fd);
    return finish_open(file, RR_FILE_WRITE);
}

static int link_at(rr_file_t *file, const char *path)
{
    if (file->temporary == NULL) {
        char self[sizeof DESCRIPTORS + sizeof "2147483647"];
        snprintf(self, sizeof self, DESCRIPTORS "%d", file->fd);
        return linkat(AT_FDCWD, self, AT_FDCWD, path, AT_SYMLINK_FOLLOW) == 0 ? 0 : errno;
    }
    /* FAT has no hard links, and NFS no RENAME_NOREPLACE. */
    if (link(file->temporary, path) == 0)
        unlink(file->temporary);
    else if (errno != EPERM || syscall(SYS_renameat2, AT_FDCWD, file->temporary, AT_FDCWD, path,
                                       RENAME_KEEP_TARGET) != 0)
        return errno;
    free(file->temporary);
    file->temporary = NULL;
    return 0;
}

static int sync_name(const rr_file_t *file, const char *path)
{
    /* The link count is in the file's inode and the name is in the directory, so sync both. */
    if (fsync(file->fd) != 0)
        return errno;
    const int directory = open_directory_of(path, O_RDONLY | O_DIRECTORY);
    if (directory < 0)
        return errno == EACCES && syncfs(file->fd) == 0 ? 0 : errno;
    /* EINVAL: this file system has nothing to sync in a directory. */
    const int error = fsync(directory) == 0 || errno == EINVAL ? 0 : errno;
    close(directory);
    return error;
}

int rr_file_publish(rr_file_t *file, const char *path)
{
    int error = link_at(file, path);
    if (error == 0 && (error = sync_name(file, path)) != 0)
        unlink(path);
    return error;
}

/* rename needs a source name, so link an O_TMPFILE file under a unique one first. */
static int link_at_unique_name(rr_file_t *file, const char *path)
{
    int error = EEXIST;
    for (uint64_t number = rr_file_unique(); error == EEXIST; number++) {
        char name[sizeof ".rrmm-0123456789abcdef"];
        snprintf(name, sizeof name, ".rrmm-%" PRIx64, number);
        char *full_path = rr_path_beside(path, name);
        error = full_path != NULL ? link_at(file, full_path) : ENOMEM;
        if (error == 0)
            file->temporary = full_path;
        else
            free(full_path);
    }
    return error;
}

int rr_file_replace(rr_file_t *file, const char *path)
{
    const int error = file->temporary == NULL ? link_at_unique_name(file, path) : 0;
    if (error != 0)
        return error;
    if (fsync(file->fd) != 0 || rename(file->temporary, path) != 0)
        return errno == EBUSY ? EXDEV : errno;
    free(file->temporary);
    file->temporary = NULL;
    return sync_name(file, path);
}

bool rr_file_is_inherited(const rr_file_t *file)
{
    return file->opener != getpid();
}

void rr_file_close(rr_file_t *file)
{
    rr_file_unmap(file);
    if (file->temporary != NULL)
        unlink(file->temporary);
    free(file->temporary);
    /* Forked children share the lock. Unlock explicitly so that they do not keep it, but never from
     * a child, which would drop the parent's. */
    if (!rr_file_is_inherited(file)) {
        rr_file_unlock_range(file, (rr_file_range_t){1, INT64_MAX});
        flock(file->fd, LOCK_UN);
    }
    close(file->fd);
}
