/* Opens a process's descriptors, and explains a failure. */
#include "protect/fds.h"

#include "os/memory.h"
#include "os/pagemap.h"
#include "os/proc.h"
#include "os/userfault.h"

#include <errno.h>

#define OR_CODE ", or use --protect=code"

static const char no_descriptors[] = "it has no descriptors; raise the limit on open files";

/* A seccomp filter can return any error, so another call decides whether the kernel is too old. */
const char *rr_fds_tracking_obstacle(int error, int pagemap, bool is_filtered)
{
    uint8_t flags;

    if (rr_os_page_size() != RR_PAGEMAP_UNIT)
        return "it needs pages of 4 KiB; use --protect=code";
    if (error == 0)
        return NULL;
    if (error == EMFILE || error == ENFILE)
        return no_descriptors;
    if (error == ENOMEM)
        return "there is no memory for it; raise the limit on memory";
    if (pagemap >= 0 && !rr_pagemap_scan(pagemap, RR_MIB, 1, false, &flags))
        return "it needs Linux 6.7 or later; use a newer kernel" OR_CODE;
    if (is_filtered && error != EINVAL)
        return "a seccomp filter forbids userfaultfd, as Docker's default does whatever the "
               "capabilities; allow that call in the filter (see rrmm-protect(7))" OR_CODE;
    if (error == EPERM || error == EACCES)
        return "a security module forbids userfaultfd; allow it in the policy" OR_CODE;
    return "this kernel has no write tracking by userfaultfd; use one with CONFIG_USERFAULTFD and "
           "CONFIG_PTE_MARKER_UFFD_WP" OR_CODE;
}

void rr_fds_open_files(int fds[RR_FD_COUNT])
{
    static const char *const names[] = {RR_FD_NAMES};

    for (size_t i = RR_FD_MEMORY; i < RR_COUNT(names); i++)
        if (fds[i] < 0)
            fds[i] =
                rr_os_open(fds[RR_FD_DIRECTORY], names[i], i == RR_FD_MEMORY ? O_RDWR : O_RDONLY);
}

const char *rr_fds_open(const rr_protect_settings_t *settings, int fds[RR_FD_COUNT])
{
    const bool is_filtered = settings->tree.filters != 0;
    const bool is_code_only = settings->mode == RR_PROTECT_CODE;

    for (size_t i = 0; i < RR_FD_COUNT; i++)
        fds[i] = -1;
    fds[RR_FD_DIRECTORY] = rr_os_open(AT_FDCWD, "/proc/self", O_RDONLY | O_DIRECTORY);
    if (fds[RR_FD_DIRECTORY] >= 0)
        rr_fds_open_files(fds);
    /* protect=code needs tracking only for relocated constants, so it does not risk a kill by
     * seccomp. */
    if (rr_os_page_size() == RR_PAGEMAP_UNIT && !(is_code_only && is_filtered))
        fds[RR_FD_USERFAULT] = rr_uffd_open();
    for (size_t i = 0; i < RR_FD_USERFAULT; i++)
        if (fds[i] == -EMFILE || fds[i] == -ENFILE)
            return no_descriptors;
    return is_code_only
               ? NULL
               : rr_fds_tracking_obstacle(fds[RR_FD_USERFAULT] < 0 ? -fds[RR_FD_USERFAULT] : 0,
                                          fds[RR_FD_PAGEMAP], is_filtered);
}

const char *rr_fds_check(const int fds[RR_FD_COUNT])
{
    if (fds[RR_FD_DIRECTORY] < 0)
        return "it cannot read /proc/self; mount /proc";
    for (size_t i = 0; i < RR_FD_USERFAULT; i++) {
        if (fds[i] == -ENOENT)
            return "/proc has no pagemap or smaps; use a kernel with CONFIG_PROC_PAGE_MONITOR";
        if (fds[i] < 0)
            return "it may not open the process's memory in /proc; leave the process dumpable, and "
                   "its program readable";
        if (!rr_proc_is_procfs(fds[i]))
            return "the files in /proc are an emulator's; run the program natively";
    }
    return NULL;
}

void rr_fds_close(const int fds[RR_FD_COUNT])
{
    for (size_t i = 0; i < RR_FD_COUNT; i++)
        rr_os_close(fds[i]);
}
