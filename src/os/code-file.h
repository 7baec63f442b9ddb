/* The files behind loaded code. No call here allocates or changes errno, and a signal handler may
 * call the last two. */
#ifndef RR_OS_CODE_FILE_H
#define RR_OS_CODE_FILE_H

#include "os/stack.h"

#include <limits.h>

/* Whole pages, from an object's first executable segment to its last. */
typedef struct {
    uintptr_t start, end;
    uintptr_t first_end; /* of the first segment */
    uint64_t offset;     /* of `start` in the file */
} rr_code_range_t;

/* If the object's ELF headers are not available, returns all of `code`. It makes no system call. */
rr_code_range_t rr_os_code_range(const rr_code_t *code);

/* The program's path; empty if it is unknown or too long. */
void rr_os_program_path(char path[PATH_MAX]);

/* The path of the file that is now mapped at exactly these addresses; false if there is none. */
bool rr_os_mapped_path(uintptr_t start, uintptr_t end, char path[PATH_MAX]);

typedef enum {
    RR_FILE_MATCHES,
    RR_FILE_DIFFERS,
    RR_FILE_UNREADABLE
} rr_file_match_t;

/* Compares the start of a file with `size` bytes. A shorter file may match. A path through a
 * descriptor (/dev/fd or /proc), or to anything but a regular file, is not opened and counts as
 * different. */
rr_file_match_t rr_os_match_file(const char *path, const uint8_t *bytes, size_t size);

#endif
