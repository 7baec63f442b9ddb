/* For a test that is linked with -Wl,--wrap=msync,--wrap=rr_file_unique: nothing waits for the real
 * disk, the test may say what a sync does, and every store hashes its names alike. */
#ifndef TEST_STORE_NODISK_H
#define TEST_STORE_NODISK_H

#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>

/* Gives 0 or an errno value. */
static int (*on_sync)(const uint8_t *bytes, size_t size);

/* A test that needs two stores with unlike seeds changes this. */
static uint64_t unique_number = 1;

int __wrap_msync(void *start, size_t size, int flags);
uint64_t __wrap_rr_file_unique(void);

uint64_t __wrap_rr_file_unique(void)
{
    return unique_number;
}

int __wrap_msync(void *start, size_t size, int flags)
{
    errno = flags != MS_SYNC ? EINVAL : on_sync != NULL ? on_sync(start, size) : 0;
    return errno != 0 ? -1 : 0;
}

#endif
