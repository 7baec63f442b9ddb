/* Touches each page of a buffer, or of this library, which it finds through its ELF header; and
 * replaces a page that has failed. */
#include "os/resident.h"

#include "os/memory.h"

#include <errno.h>
#include <link.h>
#include <string.h>
#include <sys/mman.h>

/* The linker defines it wherever the header is loaded with the file. */
extern const ElfW(Ehdr) __ehdr_start __attribute__((weak, visibility("hidden")));

void rr_os_fault_in(void *start, size_t size)
{
    const size_t page = rr_os_page_size();

    for (size_t at = 0; at < size; at += page - ((uintptr_t)start + at) % page) {
        volatile char *byte = (char *)start + at;
        *byte = *byte;
    }
}

/* The sanitizers would object to a load from between two variables, or from another thread's. */
__attribute__((no_sanitize("address", "thread"))) static void touch(uintptr_t start, size_t size)
{
    const size_t page = rr_os_page_size();

    for (uintptr_t at = rr_align_down(start, page); at < start + size; at += page)
        (void)*(const volatile char *)at;
}

static void touch_segments(const ElfW(Ehdr) * file)
{
    const ElfW(Phdr) *segments = (const ElfW(Phdr) *)((uintptr_t)file + file->e_phoff);
    uintptr_t bias = 0;

    for (size_t i = 0; i < file->e_phnum; i++) {
        if (segments[i].p_type != PT_LOAD)
            continue;
        if (segments[i].p_offset == 0) /* the first, which holds the header */
            bias = (uintptr_t)file - segments[i].p_vaddr;
        if ((segments[i].p_flags & PF_R) != 0)
            touch(bias + segments[i].p_vaddr, segments[i].p_filesz);
    }
}

void rr_os_fault_in_library(void)
{
    /* Volatile, so that the calls are really made. */
    void *(*volatile fill)(void *, int, size_t) = memset;
    void *(*volatile copy)(void *, const void *, size_t) = memcpy;
    char bytes[2][RR_CACHE_LINE];

    copy(bytes[1], fill(bytes[0], 0, sizeof bytes[0]), sizeof bytes[1]);
    if (&__ehdr_start != NULL)
        touch_segments(&__ehdr_start);
}

bool rr_os_replace_pages(void *start, size_t size)
{
    const int saved = errno;
    const void *fresh =
        mmap(start, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);

    errno = saved;
    return fresh == start;
}
