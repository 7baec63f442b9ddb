/* Parses the text files of /proc. */
#include "os/proc.h"

#include "os/text.h"

#include <elf.h>
#include <errno.h>
#include <string.h>
#include <sys/statfs.h>

enum {
    DECIMAL = 10,
    HEX = 16,
    MINOR_BITS = 32,
    SHORT_LINE = 160,
    PROC_MAGIC = 0x9FA0
};

static int open_in(const char *directory, const char *name, bool writable)
{
    rr_text_t path = {.fd = -1};

    rr_text_string(&path, directory);
    rr_text_string(&path, name);
    return rr_os_open(AT_FDCWD, path.buffer, writable ? O_RDWR : O_RDONLY);
}

/* Prefers /proc/self, which emulators intercept. But that shows no memory once the main thread has
 * exited. */
int rr_os_proc_open(const char *name, bool writable)
{
    const int maps = open_in("/proc/self/", "maps", false);
    char first;
    const bool alive = rr_os_read_at(maps, &first, 1, 0) == 1;

    rr_os_close(maps);
    return open_in(alive ? "/proc/self/" : "/proc/thread-self/", name, writable);
}

int rr_proc_open_process(uint32_t pid)
{
    rr_text_t path = {.fd = -1};

    rr_text_string(&path, "/proc/");
    rr_text_number(&path, pid, 0);
    return rr_os_open(AT_FDCWD, path.buffer, O_RDONLY | O_DIRECTORY);
}

bool rr_proc_is_procfs(int fd)
{
    const int saved = errno;
    struct statfs system;
    const bool owns = fstatfs(fd, &system) == 0 && system.f_type == PROC_MAGIC;

    errno = saved;
    return owns;
}

bool rr_proc_gained_privilege(int directory)
{
    const int fd = rr_os_open(directory, "auxv", O_RDONLY);
    unsigned long pairs[64][2] = {{0}};

    (void)rr_os_read_at(fd, pairs, sizeof pairs, 0);
    rr_os_close(fd);
    for (size_t i = 0; i < RR_COUNT(pairs); i++)
        if (pairs[i][0] == AT_SECURE)
            return pairs[i][1] != 0;
    return true;
}

bool rr_proc_line(rr_proc_reader_t *reader, char *line, size_t size)
{
    size_t length = 0;

    for (bool ended = false; !ended;) {
        if (reader->at == reader->length) {
            const long got =
                rr_os_read_at(reader->fd, reader->buffer, sizeof reader->buffer, reader->position);
            if (got <= 0) {
                line[length] = '\0';
                return length != 0;
            }
            reader->at = 0;
            reader->length = (size_t)got;
            reader->position += (size_t)got;
        }
        const char *const from = reader->buffer + reader->at;
        const char *const newline = memchr(from, '\n', reader->length - reader->at);
        const size_t part =
            newline != NULL ? (size_t)(newline - from) : reader->length - reader->at;
        const size_t kept = rr_min(part, size - 1 - length);

        memcpy(line + length, from, kept);
        length += kept;
        ended = newline != NULL;
        reader->at += part + ended;
    }
    line[length] = '\0';
    return true;
}

/* The line may contain other newlines, as in a process's name. */
void rr_proc_read_line(int directory, const char *name, char *line, size_t size)
{
    const int fd = rr_os_open(directory, name, O_RDONLY);
    const long length = rr_os_read_at(fd, line, size - 1, 0);

    line[length <= 0 ? 0 : length - (line[length - 1] == '\n')] = '\0';
    rr_os_close(fd);
}

bool rr_proc_field(int directory, const char *name, const char *key, unsigned base, uint64_t *value)
{
    rr_proc_reader_t reader = {.fd = rr_os_open(directory, name, O_RDONLY)};
    char line[SHORT_LINE];
    const char *rest = NULL;

    while (rest == NULL && rr_proc_line(&reader, line, sizeof line))
        rest = rr_text_after(line, key);
    rr_os_close(reader.fd);
    if (rest != NULL)
        *value = rr_text_parse_number(&rest, base);
    return rest != NULL;
}

/* The second field is a name in parentheses, which may hold any character. */
const char *rr_proc_stat_field(const char *line, unsigned field)
{
    const char *at = strrchr(line, ')');

    for (unsigned passed = 2; passed < field && at != NULL; passed++)
        at = strchr(at + 1, ' ');
    return at != NULL ? at + 1 : "";
}

/* Also skips the separator that follows. */
static uint64_t parse_field(const char **at, unsigned base)
{
    const uint64_t number = rr_text_parse_number(at, base);

    *at += **at != '\0';
    return number;
}

rr_mount_type_t rr_proc_mount_type(int directory, uint64_t key, bool by_device)
{
    rr_proc_reader_t mounts = {.fd = rr_os_open(directory, "mountinfo", O_RDONLY)};
    rr_mount_type_t type = {""};
    char line[1024];

    while (*type.name == '\0' && rr_proc_line(&mounts, line, sizeof line)) {
        const char *at = line;
        const uint64_t id = parse_field(&at, DECIMAL);

        (void)parse_field(&at, DECIMAL);
        uint64_t device = parse_field(&at, DECIMAL) << MINOR_BITS;
        device |= parse_field(&at, DECIMAL);
        if ((by_device ? device : id) == key && (at = strstr(at, " - ")) != NULL) {
            at += strlen(" - ");
            memcpy(type.name, at, rr_min(strcspn(at, " "), sizeof type.name - 1));
        }
    }
    rr_os_close(mounts.fd);
    return type;
}

bool rr_proc_mapping(rr_proc_reader_t *maps, rr_mapping_line_t *mapping, char *name)
{
    char line[RR_MAPPING_NAME];
    const char *at = line;

    /* The other lines of "smaps" start with a capital. */
    do {
        if (!rr_proc_line(maps, line, sizeof line))
            return false;
    } while (*line >= 'A' && *line <= 'Z');
    *mapping = (rr_mapping_line_t){.start = (uintptr_t)parse_field(&at, HEX)};
    mapping->end = (uintptr_t)parse_field(&at, HEX);
    if (strlen(at) < strlen("rwxp"))
        return false;
    mapping->readable = *at++ == 'r';
    mapping->writable = *at++ == 'w';
    mapping->executable = *at++ == 'x';
    mapping->shared = *at++ != 'p';
    mapping->offset = parse_field(&at, HEX);
    mapping->device = parse_field(&at, HEX) << MINOR_BITS;
    mapping->device |= parse_field(&at, HEX);
    mapping->inode = parse_field(&at, DECIMAL);
    at += strspn(at, " ");
    if (name != NULL)
        memcpy(name, at, strlen(at) + 1);
    return true;
}

bool rr_proc_seek_mapping(rr_proc_reader_t *maps, uintptr_t address, rr_mapping_line_t *mapping)
{
    while (rr_proc_mapping(maps, mapping, NULL))
        if (mapping->end > address)
            return true;
    return false;
}

bool rr_proc_could_merge(const rr_mapping_line_t *low, const rr_mapping_line_t *high)
{
    return low->end == high->start && !low->shared && !high->shared &&
           low->readable == high->readable && low->writable == high->writable &&
           low->executable == high->executable && low->inode == high->inode &&
           low->device == high->device &&
           (low->inode == 0 || high->offset - low->offset == low->end - low->start);
}

/* A private mapping of a file is charged to the commit limit ("ac") from the moment that it becomes
 * writable until it is unmapped, unless it is exempt ("nr", "ht"). */
bool rr_proc_mapping_details(rr_proc_reader_t *smaps, rr_mapping_line_t *mapping)
{
    char line[SHORT_LINE];

    while (rr_proc_line(smaps, line, sizeof line)) {
        const char *rest = rr_text_after(line, "Anonymous:");

        if (rest != NULL)
            mapping->has_anonymous_pages = rr_text_parse_number(&rest, DECIMAL) != 0;
        if (rr_text_after(line, "VmFlags:") != NULL) {
            mapping->locked = strstr(line, " lo") != NULL;
            mapping->was_writable = mapping->writable || strstr(line, " ac") != NULL ||
                                    strstr(line, " nr") != NULL || strstr(line, " ht") != NULL;
            return true;
        }
    }
    return false;
}

static void parse_status_line(rr_proc_status_t *status, const char *line)
{
    const char *at;

    if ((at = rr_text_after(line, "Uid:")) != NULL) {
        (void)parse_field(&at, DECIMAL);
        status->user = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "Gid:")) != NULL) {
        (void)parse_field(&at, DECIMAL);
        status->group = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "TracerPid:")) != NULL) {
        status->tracer = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "VmRSS:")) != NULL) {
        status->resident_kib = parse_field(&at, DECIMAL);
        status->has_memory = true;
    } else if ((at = rr_text_after(line, "RssAnon:")) != NULL) {
        status->anonymous_kib = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "RssShmem:")) != NULL) {
        status->shared_kib = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "VmLck:")) != NULL) {
        status->locked_kib = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "VmPin:")) != NULL) {
        status->pinned_kib = parse_field(&at, DECIMAL);
    } else if ((at = rr_text_after(line, "Seccomp:")) != NULL) {
        status->filters = parse_field(&at, DECIMAL) != 0;
    } else if ((at = rr_text_after(line, "Seccomp_filters:")) != NULL && status->filters != 0) {
        status->filters = parse_field(&at, DECIMAL);
        status->filters += status->filters == 0; /* strict mode */
    } else if ((at = rr_text_after(line, "SigBlk:")) != NULL ||
               (at = rr_text_after(line, "SigIgn:")) != NULL ||
               (at = rr_text_after(line, "SigCgt:")) != NULL) {
        status->handled_signals |= parse_field(&at, HEX);
    }
}

static bool read_status(int fd, rr_proc_status_t *status)
{
    rr_proc_reader_t reader = {.fd = fd};
    char line[SHORT_LINE];

    *status = (rr_proc_status_t){0};
    while (rr_proc_line(&reader, line, sizeof line))
        parse_status_line(status, line);
    rr_os_close(fd);
    return reader.position != 0;
}

bool rr_proc_status(int directory, rr_proc_status_t *status)
{
    return read_status(rr_os_open(directory, "status", O_RDONLY), status);
}

bool rr_proc_own_status(rr_proc_status_t *status)
{
    return read_status(open_in("/proc/thread-self/", "status", false), status);
}
