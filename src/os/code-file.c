/* Finds the file behind loaded code, from its ELF headers and from /proc. */
#include "os/code-file.h"

#include "os/memory.h"
#include "os/text.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

rr_code_range_t rr_os_code_range(const rr_code_t *code)
{
    const ElfW(Ehdr) *file = (const ElfW(Ehdr) *)code->first_page;
    const ElfW(Phdr) *segments = (const ElfW(Phdr) *)(code->first_page + file->e_phoff);
    const bool in_first_page = memcmp(file->e_ident, ELFMAG, SELFMAG) == 0 &&
                               file->e_phoff + file->e_phnum * sizeof *segments <= RR_MIN_PAGE_SIZE;
    const size_t page = rr_os_page_size();
    rr_code_range_t range = {0};
    for (size_t i = 0; in_first_page && i < file->e_phnum; i++) {
        if (segments[i].p_type != PT_LOAD || (segments[i].p_flags & PF_X) == 0)
            continue;
        const uintptr_t start = code->bias + segments[i].p_vaddr;
        range.end = rr_align_up(start + segments[i].p_memsz, page);
        if (range.first_end == 0) {
            range.start = rr_align_down(start, page);
            range.first_end = range.end;
            range.offset = rr_align_down(segments[i].p_offset, page);
        }
    }
    return range.end != 0 ? range : (rr_code_range_t){code->start, code->end, code->end, 0};
}

static bool read_link(const char *link, char path[PATH_MAX])
{
    const int saved = errno;
    const ssize_t length = readlink(link, path, PATH_MAX);
    errno = saved;
    const bool whole = length > 0 && length < PATH_MAX;
    path[whole ? length : 0] = '\0';
    return whole;
}

void rr_os_program_path(char path[PATH_MAX])
{
    if (read_link("/proc/self/exe", path))
        return;
    const char *executed = (const char *)getauxval(AT_EXECFN);
    if (executed != NULL && strlen(executed) < PATH_MAX)
        memcpy(path, executed, strlen(executed) + 1);
}

bool rr_os_mapped_path(uintptr_t start, uintptr_t end, char path[PATH_MAX])
{
    rr_text_t link = {.fd = -1};
    rr_text_string(&link, "/proc/self/map_files/");
    rr_text_hex(&link, start);
    rr_text_string(&link, "-");
    rr_text_hex(&link, end);
    return read_link(link.buffer, path);
}

static rr_file_match_t match(int fd, const uint8_t *bytes, size_t size)
{
    uint8_t part[256];
    for (size_t done = 0; done < size;) {
        const ssize_t got = read(fd, part, rr_min(sizeof part, size - done));
        if (got < 0)
            return RR_FILE_UNREADABLE;
        if (got == 0)
            return done != 0 ? RR_FILE_MATCHES : RR_FILE_DIFFERS;
        if (memcmp(part, bytes + done, (size_t)got) != 0)
            return RR_FILE_DIFFERS;
        done += (size_t)got;
    }
    return RR_FILE_MATCHES;
}

/* A descriptor may have been reused for a file that the program has locked, and closing that file
 * would drop its locks. Reading a pipe or a device would consume the program's input. */
static bool is_safe_to_read(const char *path)
{
    const bool is_by_descriptor =
        strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0 ||
        (strncmp(path, "/proc/", strlen("/proc/")) == 0 && strstr(path, "/fd/") != NULL);
    struct stat status;
    return !is_by_descriptor && (stat(path, &status) != 0 || S_ISREG(status.st_mode));
}

rr_file_match_t rr_os_match_file(const char *path, const uint8_t *bytes, size_t size)
{
    const int saved = errno;
    if (!is_safe_to_read(path))
        return RR_FILE_DIFFERS;
    rr_file_match_t result = RR_FILE_UNREADABLE;
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd >= 0) {
        result = match(fd, bytes, size);
        close(fd);
    }
    errno = saved;
    return result;
}
