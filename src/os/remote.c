/* Calls that act on another process. */
#include "os/remote.h"

#include "os/call.h"
#include "os/proc.h"
#include "os/text.h"

#include <sys/fsuid.h>

enum {
    ADVICE_PAGE_OUT = 21
};

size_t rr_remote_read(int memory, void *to, uint64_t address, size_t size)
{
    const long done = rr_os_read_at(memory, to, size, address);

    return done > 0 ? (size_t)done : 0;
}

size_t rr_remote_write(int memory, const void *from, uint64_t address, size_t size)
{
    const long done = rr_os_write_at(memory, from, size, address);

    return done > 0 ? (size_t)done : 0;
}

/* Tests once, by writing to a constant in this process. If it cannot test, it assumes that writes
 * are allowed. */
bool rr_remote_may_force_writes(void)
{
    static const char constant = 1;
    static bool is_known, may;

    if (!is_known) {
        const int memory = rr_os_proc_open("mem", true);

        may = memory < 0 || rr_remote_write(memory, &constant, (uintptr_t)&constant, 1) == 1;
        is_known = true;
        rr_os_close(memory);
    }
    return may;
}

/* Reading an unmapped address fails, whereas an address space that is gone gives end of file. */
bool rr_remote_has_memory(int memory)
{
    char byte;

    return rr_os_read_at(memory, &byte, sizeof byte, 0) != 0;
}

bool rr_remote_readv(uint32_t pid, const struct iovec *here, const struct iovec *there,
                     size_t count)
{
    size_t size = 0;

    for (size_t i = 0; i < count; i++)
        size += there[i].iov_len;
    return RR_SYSCALL(SYS_process_vm_readv, pid, here, count, there, count, 0L) == (long)size;
}

void rr_remote_signal(int directory, uint32_t pid, int signal)
{
    rr_os_stat_t info;

    /* Before Linux 5.1, the /proc directory can only confirm that the process still exists. */
    if (RR_SYSCALL(RR_SYS_PIDFD_SEND_SIGNAL, directory, signal, NULL, 0) != 0 &&
        rr_os_stat(directory, "status", &info) == 0)
        (void)RR_SYSCALL(SYS_kill, pid, signal);
}

int rr_remote_descriptor(uint32_t pid, int fd)
{
    const int of_thread = O_EXCL; /* Linux 6.9 */
    int process = (int)RR_SYSCALL(RR_SYS_PIDFD_OPEN, pid, of_thread);

    if (process < 0)
        process = (int)RR_SYSCALL(RR_SYS_PIDFD_OPEN, pid, 0);
    const int copy = (int)RR_SYSCALL(RR_SYS_PIDFD_GETFD, process, fd, 0);

    rr_os_close(process);
    return copy;
}

bool rr_os_retire_frame(uint64_t physical)
{
    rr_text_t address = {
        .fd = rr_os_open(AT_FDCWD, "/sys/devices/system/memory/soft_offline_page", O_WRONLY)};
    bool is_done = false;

    if (address.fd >= 0) {
        rr_text_string(&address, "0x");
        rr_text_hex(&address, physical);
        is_done = rr_text_flush(&address) == 0;
    }
    rr_os_close(address.fd);
    return is_done;
}

void rr_remote_page_out(uint32_t pid, uintptr_t start, size_t size)
{
    const int process = (int)RR_SYSCALL(RR_SYS_PIDFD_OPEN, pid, 0);
    const struct iovec range = {(void *)start, size};

    (void)RR_SYSCALL(RR_SYS_PROCESS_MADVISE, process, &range, 1L, ADVICE_PAGE_OUT, 0);
    rr_os_close(process);
}

/* Not geteuid, which fakeroot replaces. 32-bit processors have a second call for wide ids. */
uint32_t rr_os_effective_uid(void)
{
#ifdef SYS_geteuid32
    return (uint32_t)syscall(SYS_geteuid32);
#else
    return (uint32_t)syscall(SYS_geteuid);
#endif
}

void rr_os_open_files_as(uint32_t user, uint32_t group)
{
    const int saved = errno;

    /* The C library's setgroups would signal the parent's threads, which do not exist after a raw
     * clone. */
    (void)RR_SYSCALL(SYS_setgroups, 0, NULL);
    (void)setfsgid(group);
    (void)setfsuid(user);
    errno = saved;
}
