/* For a test that is also linked with -Wl,--wrap=fsync,--wrap=rr_file_compare, because it scrubs or
 * backs up thousands of times: neither then waits for the real disk. */
#ifndef TEST_STORE_NOMEDIUM_H
#define TEST_STORE_NOMEDIUM_H

#include "os/file.h"

int __wrap_fsync(int fd);
int __wrap_rr_file_compare(const rr_file_t *file, rr_piece_fn *differs, void *context);

int __wrap_fsync(int fd)
{
    (void)fd;
    return 0;
}

int __wrap_rr_file_compare(const rr_file_t *file, rr_piece_fn *differs, void *context)
{
    (void)file, (void)differs, (void)context;
    return 0;
}

#endif
