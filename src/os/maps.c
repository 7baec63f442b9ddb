/* Parses the files of /proc a character at a time, so that no line is too long. */
#include "os/maps.h"

#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    END = -1,
    DECIMAL = 10,
    HEX = 16,
    MINOR_BITS = 32
};

static int open_in(const char *folder, const char *name, bool writable)
{
    char path[sizeof "/proc/thread-self/status"];
    const size_t length = strlen(folder);

    if (length + strlen(name) >= sizeof path)
        return -ENAMETOOLONG;
    memcpy(path, folder, length + 1);
    memcpy(path + length, name, strlen(name) + 1);

    const int saved = errno;
    const long fd = syscall(SYS_openat, (long)AT_FDCWD, path,
                            (long)((writable ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_LARGEFILE));
    const int result = fd < 0 ? -errno : (int)fd;
    errno = saved;
    return result;
}

/* The process's own folder is the one that emulators know, but it has no memory to show once the
 * first thread has ended. */
int rr_os_proc_open(const char *name, bool writable)
{
    struct rr_maps maps = {.fd = open_in("/proc/self/", "maps", false)};
    struct rr_mapping first;
    const bool alive = rr_maps_next(&maps, &first);

    rr_os_proc_close(maps.fd);
    return open_in(alive ? "/proc/self/" : "/proc/thread-self/", name, writable);
}

void rr_os_proc_close(int fd)
{
    const int saved = errno;

    if (fd >= 0)
        syscall(SYS_close, (long)fd);
    errno = saved;
}

/* The next character, which stays to be taken. */
static int look(struct rr_maps *maps)
{
    if (maps->at >= maps->length || maps->at >= sizeof maps->buffer) {
        const struct iovec piece = {maps->buffer, sizeof maps->buffer};
        const int saved = errno;
        const long got = syscall(SYS_preadv, (long)maps->fd, &piece, 1L, maps->position, 0L);

        errno = saved;
        if (got <= 0)
            return END;
        maps->at = 0;
        maps->length = (size_t)got;
        maps->position += (size_t)got;
    }
    return (unsigned char)maps->buffer[maps->at];
}

static int take(struct rr_maps *maps)
{
    const int next = look(maps);

    maps->at += next != END;
    return next;
}

static void skip_line(struct rr_maps *maps)
{
    for (int next = 0; next != '\n' && next != END;)
        next = take(maps);
}

/* Takes as much of `text` as comes next, and says whether that is all of it. */
static bool take_text(struct rr_maps *maps, const char *text)
{
    for (; *text != '\0' && look(maps) == *text; text++)
        take(maps);
    return *text == '\0';
}

static int digit_of(int character)
{
    if (character >= '0' && character <= '9')
        return character - '0';
    return character >= 'a' && character <= 'f' ? character - 'a' + DECIMAL : END;
}

/* Takes a number, and the separator after it unless that ends the line. */
static uint64_t take_number(struct rr_maps *maps, unsigned base)
{
    uint64_t number = 0;

    while (digit_of(look(maps)) != END)
        number = number * base + (unsigned)digit_of(take(maps));
    if (look(maps) != '\n')
        take(maps);
    return number;
}

bool rr_maps_next(struct rr_maps *maps, struct rr_mapping *mapping)
{
    /* The other lines of "smaps" start with a capital. */
    for (; digit_of(look(maps)) == END; skip_line(maps))
        if (look(maps) == END)
            return false;
    mapping->start = (uintptr_t)take_number(maps, HEX);
    mapping->end = (uintptr_t)take_number(maps, HEX);
    mapping->readable = take(maps) == 'r';
    mapping->writable = take(maps) == 'w';
    mapping->executable = take(maps) == 'x';
    mapping->shared = take(maps) != 'p';
    take(maps);
    mapping->offset = take_number(maps, HEX);
    mapping->device = take_number(maps, HEX) << MINOR_BITS;
    mapping->device |= take_number(maps, HEX);
    mapping->inode = take_number(maps, DECIMAL);
    skip_line(maps);
    return true;
}

bool rr_maps_seek(struct rr_maps *maps, uintptr_t address, struct rr_mapping *mapping)
{
    while (rr_maps_next(maps, mapping))
        if (mapping->end > address)
            return true;
    return false;
}

bool rr_os_flag_page(uintptr_t page)
{
    const int saved = errno;
    const bool done = syscall(SYS_madvise, page, rr_os_page_size(), (long)MADV_RANDOM) == 0;

    errno = saved;
    return done;
}

bool rr_maps_is_flagged(struct rr_maps *smaps)
{
    for (; !take_text(smaps, "VmFlags:"); skip_line(smaps))
        if (look(smaps) == END)
            return false;
    while (look(smaps) != '\n' && look(smaps) != END)
        if (take(smaps) == ' ' && take_text(smaps, "rr "))
            return true;
    return false;
}

bool rr_os_is_traced(int status)
{
    struct rr_maps file = {.fd = status};

    for (; look(&file) != END; skip_line(&file))
        if (take_text(&file, "TracerPid:\t"))
            return take_number(&file, DECIMAL) != 0;
    return false;
}
