/* Inspects a program's file for anything that prevents preloading. */
#include "cli/preloadable.h"

#include "os/compiler.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

static bool is_program(const char *path, struct stat *status)
{
    return stat(path, status) == 0 && S_ISREG(status->st_mode) && access(path, X_OK) == 0;
}

static bool find_program(const char *name, char path[PATH_MAX], struct stat *status)
{
    if (strchr(name, '/') != NULL) {
        snprintf(path, PATH_MAX, "%s", name);
        return is_program(path, status);
    }
    for (const char *list = getenv("PATH"); list != NULL;) {
        const int length = (int)strcspn(list, ":");
        snprintf(path, PATH_MAX, "%.*s%s%s", length, list, length != 0 ? "/" : "", name);
        if (is_program(path, status))
            return true;
        list = list[length] != '\0' ? list + length + 1 : NULL;
    }
    return false;
}

static bool has_soname(int fd, const ElfW(Phdr) * dynamic)
{
    ElfW(Dyn) entry;
    for (size_t at = 0; at < dynamic->p_filesz; at += sizeof entry) {
        if (pread(fd, &entry, sizeof entry, (off_t)(dynamic->p_offset + at)) != sizeof entry ||
            entry.d_tag == DT_NULL)
            break;
        if (entry.d_tag == DT_SONAME)
            return true;
    }
    return false;
}

/* Whether the file is an executable of this word size that names no loader. The loader itself names
 * none either, but has a soname. */
static bool is_static(int fd)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;
    if (read(fd, &header, sizeof header) != sizeof header ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_phentsize != sizeof segment ||
        lseek(fd, (off_t)header.e_phoff, SEEK_SET) < 0)
        return false;
    for (unsigned i = 0; i < header.e_phnum; i++)
        if (read(fd, &segment, sizeof segment) != sizeof segment || segment.p_type == PT_INTERP ||
            (segment.p_type == PT_DYNAMIC && has_soname(fd, &segment)))
            return false;
    return true;
}

/* Replaces `path` if the file starts with "#!". */
static bool find_interpreter(int fd, char path[PATH_MAX], struct stat *status)
{
    char line[256] = "";
    if (pread(fd, line, sizeof line - 1, 0) < 0 || strncmp(line, "#!", 2) != 0)
        return false;
    const char *const name = line + 2 + strspn(line + 2, " \t");
    snprintf(path, PATH_MAX, "%.*s", (int)strcspn(name, " \t\n"), name);
    return is_program(path, status);
}

/* Searches the file for a message that every release of the library contains. */
static bool contains_rrmm(int fd, size_t size)
{
    static const char message[] = "rrmm: RRMM_OPTIONS: ignoring";
    void *const bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (bytes == MAP_FAILED)
        return false;
    const bool holds = memmem(bytes, size, message, strlen(message)) != NULL;
    munmap(bytes, size);
    return holds;
}

static bool is_privileged(const char *path, const struct stat *status)
{
    return ((status->st_mode & S_ISUID) != 0 && status->st_uid != getuid()) ||
           ((status->st_mode & S_ISGID) != 0 && status->st_gid != getgid()) ||
           (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0);
}

rr_preload_t rr_preload_outcome(const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    if (!find_program(name, path, &status))
        return RR_PRELOAD_WORKS;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0 && find_interpreter(fd, path, &status)) {
        close(fd);
        fd = open(path, O_RDONLY | O_CLOEXEC);
    }
    rr_preload_t outcome = RR_PRELOAD_WORKS;
    if (is_privileged(path, &status))
        outcome = RR_PRELOAD_PRIVILEGED;
    else if (fd >= 0 && is_static(fd))
        outcome = contains_rrmm(fd, (size_t)status.st_size) ? RR_PRELOAD_STATIC_WITH_RRMM
                                                            : RR_PRELOAD_STATIC;
    if (fd >= 0)
        close(fd);
    return outcome;
}
