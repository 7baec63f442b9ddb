/* Follows a destination's symbolic links, and hands its attributes on. */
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
    MOST_LINKS = 40,           /* as in the kernel */
    ATTRIBUTE_BYTES = 64 << 10 /* the most in a value, and in a list of names */
};

int rr_destination_open(rr_file_t *old, const char *path, const rr_file_t *spared)
{
    struct stat target, source;
    if (stat(path, &target) != 0 || fstat(spared->fd, &source) != 0)
        return errno;
    if (!S_ISREG(target.st_mode))
        return S_ISDIR(target.st_mode) ? EISDIR : EINVAL;
    if (target.st_dev == source.st_dev && target.st_ino == source.st_ino)
        return EINVAL;
    return rr_file_open(old, path, RR_FILE_REPLACE);
}

/* Gives a path from malloc whose last part is no symbolic link, and need not exist. The kernel
 * follows the links first, so that its rule on links in sticky directories holds. */
static int follow_links(const char *path, char **followed)
{
    struct stat status;
    if (stat(path, &status) != 0 && errno != ENOENT)
        return errno;
    char *at = strdup(path), link[PATH_MAX];
    for (unsigned links = 0; at != NULL && links <= MOST_LINKS; links++) {
        const ssize_t length = readlink(at, link, sizeof link - 1);
        if (length < 0) {
            *followed = at;
            return 0;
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

int rr_destination_create_temporary(rr_file_t *draft, const char *path)
{
    char *followed = NULL;
    int error = follow_links(path, &followed);
    if (followed != NULL)
        error = rr_file_create_temporary(draft, followed);
    free(followed);
    return error;
}

int rr_destination_create_in_tmpdir(rr_file_t *draft)
{
    const char *directory = secure_getenv("TMPDIR");
    char *inside;
    if (asprintf(&inside, "%s/", directory != NULL && *directory != '\0' ? directory : "/tmp") < 0)
        return ENOMEM;
    const int error = rr_file_create_temporary(draft, inside);
    free(inside);
    return error;
}

typedef struct {
    char names[ATTRIBUTE_BYTES], wanted[ATTRIBUTE_BYTES], present[ATTRIBUTE_BYTES];
} scratch_t;

/* Gives `to` what `from` has or lacks under each name that `listed` has. A security label that is
 * right already is not set, as that may be forbidden. */
static bool match_attributes(int to, int from, int listed, scratch_t *scratch)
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

/* The mode comes last, as a new owner or ACL changes it. The draft may have inherited an ACL. */
static int take_attributes(const rr_file_t *draft, const rr_file_t *old)
{
    struct stat mine, wanted;
    if (fstat(draft->fd, &mine) != 0 || fstat(old->fd, &wanted) != 0)
        return errno;
    if (wanted.st_nlink != 1)
        return EMLINK;
    scratch_t *scratch = malloc(sizeof *scratch);
    if (scratch == NULL)
        return ENOMEM;
    bool is_alike = ((mine.st_uid == wanted.st_uid && mine.st_gid == wanted.st_gid) ||
                     fchown(draft->fd, wanted.st_uid, wanted.st_gid) == 0) &&
                    match_attributes(draft->fd, old->fd, draft->fd, scratch) &&
                    match_attributes(draft->fd, old->fd, old->fd, scratch);
    free(scratch);
    if (is_alike) {
        (void)fchmod(draft->fd, wanted.st_mode & ~(mode_t)S_IFMT);
        is_alike = fstat(draft->fd, &mine) == 0 && mine.st_mode == wanted.st_mode;
    }
    return is_alike ? 0 : EPERM;
}

int rr_destination_replace(rr_file_t *draft, const char *path, const rr_file_t *old)
{
    char *followed = NULL;
    int error = old != NULL ? take_attributes(draft, old) : 0;
    if (error == 0)
        error = follow_links(path, &followed);
    if (followed != NULL)
        error = rr_file_replace(draft, followed);
    free(followed);
    return error;
}
