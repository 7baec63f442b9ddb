/* Calls that act on another process. None allocates or changes errno. */
#ifndef RR_OS_REMOTE_H
#define RR_OS_REMOTE_H

#include "os/compiler.h"

#include <sys/uio.h>

/* `memory` is a descriptor of /proc/PID/mem. These return the number of bytes transferred, and can
 * write to read-only memory. */
size_t rr_remote_read(int memory, void *to, uint64_t address, size_t size);
size_t rr_remote_write(int memory, const void *from, uint64_t address, size_t size);

/* False if the kernel is set to refuse such writes, by proc_mem.force_override. */
bool rr_remote_may_force_writes(void);

/* False once the process has ended, or executed another program. */
bool rr_remote_has_memory(int memory);

/* Copies each range `there` to the one `here`, and returns whether all were copied. It is faster
 * than /proc/PID/mem, but pins the pages, which copies any that are still shared after a fork. */
bool rr_remote_readv(uint32_t pid, const struct iovec *here, const struct iovec *there,
                     size_t count);

/* `directory` is the process's in /proc, so a later process with the same id cannot get the
 * signal. */
void rr_remote_signal(int directory, uint32_t pid, int signal);

/* A duplicate of one of its descriptors, or a negative errno value. */
int rr_remote_descriptor(uint32_t pid, int fd);

/* Makes the kernel move a page to another frame, and never use this one again (soft offline). */
bool rr_os_retire_frame(uint64_t physical);

/* Asks the kernel to reclaim the pages that no other process maps. It needs CAP_SYS_NICE. */
void rr_remote_page_out(uint32_t pid, uintptr_t start, size_t size);

/* The caller's effective user. */
uint32_t rr_os_effective_uid(void);

/* Opens files with the permissions of this user and group alone from now on, if the caller is
 * root. */
void rr_os_open_files_as(uint32_t user, uint32_t group);

#endif
