/* The preferred method is /proc/self/mem, as a debugger uses: it changes no page protection, so
 * other threads keep running, and a ban on writable code does not apply. The other methods are for
 * when /proc is missing, the process is not dumpable, or the kernel will not force a write. */
#include "os/patch.h"

#include "os/memory.h"
#include "os/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static int outcome(long done, size_t size)
{
    if (done >= 0)
        return (size_t)done == size ? 0 : EFAULT;
    return errno == EIO ? EFAULT : errno;
}

static int transfer_by_process_vm(long call, const void *ours, uintptr_t address, size_t size)
{
    const struct iovec local = {(void *)(uintptr_t)ours, size};
    const struct iovec remote = {(void *)address, size};

    return outcome(syscall(call, syscall(SYS_gettid), &local, 1L, &remote, 1L, 0L), size);
}

static int transfer_by_pipe(uintptr_t to, uintptr_t from, size_t size)
{
    int ends[2];
    int error = 0;

    if (syscall(SYS_pipe2, ends, (long)(O_CLOEXEC | O_NONBLOCK)) != 0)
        return errno;
    for (size_t at = 0; at < size && error == 0; at += PIPE_BUF) {
        const size_t piece = rr_min(size - at, PIPE_BUF);

        error = outcome(syscall(SYS_write, (long)ends[1], from + at, piece), piece);
        if (error == 0)
            error = outcome(syscall(SYS_read, (long)ends[0], to + at, piece), piece);
    }
    rr_os_close(ends[0]);
    rr_os_close(ends[1]);
    return error;
}

/* A descriptor of the process's memory, or -1. */
static int open_memory(void)
{
    const int memory = rr_os_proc_open("mem", true);
    /* Under an emulator the file shows the emulator's addresses, so test it on a known word. */
    const volatile uintptr_t probe = ~(uintptr_t)&probe;
    uintptr_t seen = 0;

    if (memory >= 0)
        (void)rr_os_read_at(memory, &seen, sizeof seen, (uintptr_t)&probe);
    if (seen == probe)
        return memory;
    rr_os_close(memory);
    return -1;
}

int rr_os_peek(void *to, uintptr_t from, size_t size)
{
    const int saved = errno;
    int error = transfer_by_process_vm(SYS_process_vm_readv, to, from, size);

    if (error != 0 && error != EFAULT)
        error = transfer_by_pipe((uintptr_t)to, from, size);
    errno = saved;
    return error;
}

/* Never by a plain store: another repair may make the page read-only again at any moment. */
bool rr_os_poke(uintptr_t to, const void *from, size_t size)
{
    const int saved = errno;
    int error = transfer_by_process_vm(SYS_process_vm_writev, from, to, size);

    if (error != 0 && error != EFAULT)
        error = transfer_by_pipe(to, (uintptr_t)from, size);
    if (error == 0) /* it may be code */
        __builtin___clear_cache((char *)to, (char *)to + size);
    errno = saved;
    return error == 0;
}

static bool find_mapping(uintptr_t address, rr_mapping_line_t *mapping)
{
    rr_proc_reader_t maps = {.fd = rr_os_proc_open("maps", false)};
    const bool found = rr_proc_seek_mapping(&maps, address, mapping) && mapping->start <= address;

    rr_os_close(maps.fd);
    return found;
}

/* Within one page. Code stays executable throughout, since other threads may be running it. */
static bool write_unprotected(uintptr_t to, const void *from, size_t size)
{
    const size_t page = rr_os_page_size();
    rr_mapping_line_t mapping;

    if (!find_mapping(to, &mapping))
        return rr_os_poke(to, from, size);

    const long rights = PROT_READ | (mapping.executable ? PROT_EXEC : 0);
    if (!mapping.writable &&
        (mapping.shared || !mapping.readable ||
         syscall(SYS_mprotect, rr_align_down(to, page), page, rights | PROT_WRITE) != 0))
        return false;

    const bool written = rr_os_poke(to, from, size);
    if (!mapping.writable)
        syscall(SYS_mprotect, rr_align_down(to, page), page, rights);
    return written;
}

bool rr_os_write_unprotected(uintptr_t to, const void *from, size_t size)
{
    const int saved = errno;
    const bool written = write_unprotected(to, from, size);

    errno = saved;
    return written;
}

void rr_os_patch(uintptr_t to, const void *from, size_t size)
{
    const int saved = errno;
    const int file = open_memory();

    if (file < 0 || rr_os_write_at(file, from, size, to) != (long)size) {
        const size_t first = rr_min(size, rr_align_up(to + 1, rr_os_page_size()) - to);

        (void)write_unprotected(to, from, first);
        if (first < size)
            (void)write_unprotected(to + first, (const char *)from + first, size - first);
    }
    rr_os_close(file);
    errno = saved;
}
