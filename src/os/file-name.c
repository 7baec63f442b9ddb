/* Compares an open file with the one that its path leads to now. */
#include "os/file-name.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static rr_file_id_t id_of(const struct stat *status)
{
    return (rr_file_id_t){status->st_dev, status->st_ino};
}

static bool is_same(rr_file_id_t one, rr_file_id_t other)
{
    return one.device == other.device && one.inode == other.inode;
}

static rr_file_id_t root_id(void)
{
    struct stat status;
    return stat("/", &status) == 0 ? id_of(&status) : (rr_file_id_t){0, 0};
}

/* Such a path leads through a descriptor, which the program may close. */
static bool is_by_descriptor(const char *path)
{
    return strncmp(path, "/proc/", strlen("/proc/")) == 0 ||
           strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0 || strcmp(path, "/dev/stdin") == 0;
}

/* A link in /proc may give a path in another mount namespace, so verify it. */
static bool resolve(rr_file_name_t *name, const char *path)
{
    struct stat status;
    return realpath(path, name->path) != NULL && stat(name->path, &status) == 0 &&
           is_same(id_of(&status), name->file);
}

/* Symbolic links are not resolved, since one may be repointed later. */
static bool make_absolute(rr_file_name_t *name, const char *path)
{
    if (is_by_descriptor(path))
        return resolve(name, path);
    if (*path != '/') {
        if (getcwd(name->path, sizeof name->path) == NULL)
            return false;
        name->given = strlen(name->path) + 1;
        name->path[name->given - 1] = '/';
    }
    const size_t room = sizeof name->path - (size_t)name->given;
    return (size_t)snprintf(name->path + name->given, room, "%s", path) < room;
}

void rr_file_name_init(rr_file_name_t *name, const rr_file_t *file, const char *path)
{
    struct stat status;
    memset(name, 0, sizeof *name);
    if (fstat(file->fd, &status) != 0)
        return;
    name->file = id_of(&status);
    name->root = root_id();
    name->had_links = status.st_nlink != 0;
    if (!make_absolute(name, path))
        name->path[0] = '\0';
}

/* The fast path, which avoids reading the file's timestamps. Once those have been read, Linux 6.13
 * and later update them at the next write, which may cost the next sync one more wait for the
 * disk. */
#ifdef STATX_INO
static bool is_at_path_by_statx(const rr_file_name_t *name, uint64_t size)
{
    const unsigned wanted = STATX_INO | STATX_SIZE;
    struct statx status;
    return statx(AT_FDCWD, name->path, 0, wanted, &status) == 0 &&
           (status.stx_mask & wanted) == wanted && status.stx_size >= size &&
           is_same(
               (rr_file_id_t){makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino},
               name->file);
}
#else
#define is_at_path_by_statx(name, size) false
#endif

bool rr_file_is_at_path(const rr_file_name_t *name, const rr_file_t *file, uint64_t size)
{
    if (is_at_path_by_statx(name, size))
        return true;
    struct stat named, open;
    const bool has_path = name->path[0] != '\0';
    const int error = !has_path ? EINVAL : stat(name->path, &named) == 0 ? 0 : errno;
    if (error == 0 && is_same(id_of(&named), name->file))
        return (uint64_t)named.st_size >= size;

    if (fstat(file->fd, &open) != 0)
        return errno != ESTALE; /* which NFS gives for a file that another machine has removed */
    if ((uint64_t)open.st_size < size || (name->had_links && open.st_nlink == 0))
        return false;
    /* Some file systems give an open file a new inode number. */
    if (error == 0 ? is_same(id_of(&named), id_of(&open))
                   : error != ENOENT && error != ENOTDIR && error != ELOOP)
        return true;
    /* The working directory may have moved, with the file in it. */
    if (name->given != 0 && stat(name->path + name->given, &named) == 0 &&
        is_same(id_of(&named), id_of(&open)))
        return true;
    return !is_same(root_id(), name->root);
}

bool rr_file_is_shorter(const rr_file_t *file, uint64_t size)
{
    struct stat status;
    return fstat(file->fd, &status) == 0 && (uint64_t)status.st_size < size;
}

uint64_t rr_file_change_time(const rr_file_t *file)
{
    struct stat status;
    return fstat(file->fd, &status) == 0
               ? (uint64_t)status.st_ctim.tv_sec << 32 | (uint64_t)status.st_ctim.tv_nsec
               : 0;
}
