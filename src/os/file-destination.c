/* Follows a destination's symbolic links, and copies its attributes to the file that replaces
 * it. */
#include "os/file-destination.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    MAX_LINKS = 40,            /* as in the kernel */
    ATTRIBUTE_BYTES = 64 << 10 /* the limit for a value, and for a list of names */
};

int rr_destination_open(rr_file_t *old, const char *path, const rr_file_t *source_file)
{
    struct stat target, source;
    if (stat(path, &target) != 0 || fstat(source_file->fd, &source) != 0)
        return errno;
    if (!S_ISREG(target.st_mode))
        return S_ISDIR(target.st_mode) ? EISDIR : EINVAL;
    if (target.st_dev == source.st_dev && target.st_ino == source.st_ino)
        return EINVAL;
    return rr_file_open(old, path, RR_FILE_REPLACE);
}

/* A link in /proc refers to an open file, which the path from readlink may not name. */
static bool is_link_in_proc(const char *path)
{
    struct stat link, proc;
    return lstat(path, &link) == 0 && lstat("/proc/self", &proc) == 0 && link.st_dev == proc.st_dev;
}

/* Returns a malloc'd path whose last component is not a symbolic link, and need not exist. stat
 * runs first, so that the kernel applies fs.protected_symlinks. */
static int follow_links(const char *path, char **followed)
{
    struct stat status;
    if (stat(path, &status) != 0 && errno != ENOENT)
        return errno;
    char *at = strdup(path), link[PATH_MAX];
    for (unsigned links = 0; at != NULL && links <= MAX_LINKS; links++) {
        const ssize_t length = readlink(at, link, sizeof link - 1);
        if (length < 0) {
            *followed = at;
            return 0;
        }
        if (is_link_in_proc(at)) {
            free(at);
            return EXDEV;
        }
        link[length] = '\0';
        char *next = *link == '/' ? strdup(link) : rr_path_beside(at, link);
        free(at);
        at = next;
    }
    const int error = at != NULL ? ELOOP : ENOMEM;
    free(at);
    return error;
}

int rr_destination_create_temporary(rr_file_t *temporary, const char *path)
{
    char *followed = NULL;
    int error = follow_links(path, &followed);
    if (followed != NULL)
        error = rr_file_create_temporary(temporary, followed);
    free(followed);
    return error;
}

int rr_destination_create_in_tmpdir(rr_file_t *temporary)
{
    const char *directory = secure_getenv("TMPDIR");
    char *inside;
    if (asprintf(&inside, "%s/", directory != NULL && *directory != '\0' ? directory : "/tmp") < 0)
        return ENOMEM;
    const int error = rr_file_create_temporary(temporary, inside);
    free(inside);
    return error;
}

typedef struct {
    char names[ATTRIBUTE_BYTES], wanted[ATTRIBUTE_BYTES], present[ATTRIBUTE_BYTES];
} scratch_t;

/* For each extended attribute that `listed` has, copies it from `from` to `to`, or removes it if
 * `from` lacks it. One that is already equal is not set, as setting a security label may be
 * forbidden. */
static bool copy_xattrs(int to, int from, int listed, scratch_t *scratch)
{
    const ssize_t length = flistxattr(listed, scratch->names, sizeof scratch->names);
    if (length < 0)
        return errno == ENOTSUP || errno == ENOSYS;
    for (const char *name = scratch->names; name < scratch->names + length;
         name += strlen(name) + 1) {
        const ssize_t size = fgetxattr(from, name, scratch->wanted, sizeof scratch->wanted);
        if (size < 0) {
            if (errno != ENODATA || fremovexattr(to, name) != 0)
                return false;
        } else if ((fgetxattr(to, name, scratch->present, sizeof scratch->present) != size ||
                    memcmp(scratch->present, scratch->wanted, (size_t)size) != 0) &&
                   fsetxattr(to, name, scratch->wanted, (size_t)size, 0) != 0) {
            return false;
        }
    }
    return true;
}

/* The mode comes last, as a new owner or ACL changes it. The new file may have inherited an ACL. */
static int copy_attributes(const rr_file_t *temporary, const rr_file_t *old)
{
    struct stat mine, wanted;
    if (fstat(temporary->fd, &mine) != 0 || fstat(old->fd, &wanted) != 0)
        return errno;
    if (wanted.st_nlink != 1)
        return EMLINK;
    scratch_t *scratch = malloc(sizeof *scratch);
    if (scratch == NULL)
        return ENOMEM;
    bool is_same_as_old = ((mine.st_uid == wanted.st_uid && mine.st_gid == wanted.st_gid) ||
                           fchown(temporary->fd, wanted.st_uid, wanted.st_gid) == 0) &&
                          copy_xattrs(temporary->fd, old->fd, temporary->fd, scratch) &&
                          copy_xattrs(temporary->fd, old->fd, old->fd, scratch);
    free(scratch);
    if (is_same_as_old) {
        (void)fchmod(temporary->fd, wanted.st_mode & ~(mode_t)S_IFMT);
        is_same_as_old = fstat(temporary->fd, &mine) == 0 && mine.st_mode == wanted.st_mode;
    }
    return is_same_as_old ? 0 : EPERM;
}

int rr_destination_replace(rr_file_t *temporary, const char *path, const rr_file_t *old)
{
    char *followed = NULL;
    int error = old != NULL ? copy_attributes(temporary, old) : 0;
    if (error == 0)
        error = follow_links(path, &followed);
    if (followed != NULL)
        error = rr_file_replace(temporary, followed);
    free(followed);
    return error;
}
