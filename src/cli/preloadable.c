/* Looks at a program's file for what would keep a preloaded library out. */
#include "cli/preloadable.h"

#include "os/compiler.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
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

/* Whether the file is an executable of this word size that names no loader. */
static bool is_static(int fd)
{
    ElfW(Ehdr) header;
    ElfW(Phdr) segment;
    if (read(fd, &header, sizeof header) != sizeof header ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_phentsize != sizeof segment ||
        lseek(fd, (off_t)header.e_phoff, SEEK_SET) < 0)
        return false;
    for (unsigned i = 0; i < header.e_phnum; i++)
        if (read(fd, &segment, sizeof segment) != sizeof segment || segment.p_type == PT_INTERP)
            return false;
    return true;
}

const char *rr_preload_obstacle(const char *name)
{
    char path[PATH_MAX];
    struct stat status;
    if (!find_program(name, path, &status))
        return NULL;
    if (((status.st_mode & S_ISUID) != 0 && status.st_uid != getuid()) ||
        ((status.st_mode & S_ISGID) != 0 && status.st_gid != getgid()))
        return "is set-uid or set-gid";
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return NULL;
    const bool linked_statically = is_static(fd);
    close(fd);
    return linked_statically ? "is statically linked" : NULL;
}
