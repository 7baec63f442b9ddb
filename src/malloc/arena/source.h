/* Where malloc's arena comes from: the source that --with-arena chooses. */
#ifndef RR_MALLOC_ARENA_SOURCE_H
#define RR_MALLOC_ARENA_SOURCE_H

#include "os/compiler.h"

/* Zeroed pages, at `hint` if that can be done; or NULL. The first call has no hint. The caller may
 * pass any of the pages to rr_os_unmap. Leaves errno alone.
 *
 * sbrk has no lock, so unless the caller has `replaced_malloc`, the break is left to libc's malloc
 * once there is a second thread. */
void *rr_source_map(void *hint, size_t size, bool replaced_malloc);

/* The same, but never from the break. */
void *rr_source_map_near(void *hint, size_t size);

#endif
