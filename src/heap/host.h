/* The system services that a heap needs, besides the lock. A freestanding build has no system: its
 * heaps live in the caller's buffers, cannot be RRMM_HEAP_LOCKED, and set no errno. */
#ifndef RR_HEAP_HOST_H
#define RR_HEAP_HOST_H

#include "os/compiler.h"

#include <errno.h>

#if __STDC_HOSTED__

#include "os/memory.h"
#include "os/resident.h"
#include "os/wait.h"

/* Tells Valgrind that these bytes are read on purpose, though they may be uninitialised. */
#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#define rr_host_mark_defined(start, size) ((void)VALGRIND_MAKE_MEM_DEFINED(start, size))
#else
#define rr_host_mark_defined(start, size) ((void)(start), (void)(size))
#endif

#define rr_host_page_size()                 rr_os_page_size()
#define rr_host_replace(start, size)        rr_os_replace_pages(start, size)
#define rr_host_mlock_again(start, size)    ((void)rr_os_mlock(start, size))
#define rr_host_disable_cancellation()      rr_cancel_disable()
#define rr_host_restore_cancellation(state) rr_cancel_restore(state)

RR_INLINE void rr_host_set_error(int error)
{
    errno = error;
}

/* Sizes here need not be whole pages. Where one is too large to round up, the result is 0, which
 * the kernel refuses. */
RR_INLINE size_t rr_host_pages(size_t size)
{
    return rr_align_up(size, rr_os_page_size());
}

RR_INLINE void *rr_host_map(size_t size)
{
    return rr_os_map(rr_host_pages(size));
}

RR_INLINE void rr_host_unmap(void *start, size_t size)
{
    rr_os_unmap(start, rr_host_pages(size));
}

RR_INLINE bool rr_host_remap(void *start, size_t size, size_t new_size)
{
    return rr_os_remap(start, rr_host_pages(size), rr_host_pages(new_size), false) != NULL;
}

RR_INLINE int rr_host_mlock(void *start, size_t size)
{
    const int error = rr_os_mlock(start, size);

    if (error == 0) {
        rr_os_fault_in(start, size);
        rr_os_fault_in_library();
    }
    return error;
}

/* Whole pages only: memory locks do not nest, and another heap may need a page that it shares. */
RR_INLINE void rr_host_munlock(void *start, size_t size)
{
    const uintptr_t first = rr_align_up((uintptr_t)start, rr_os_page_size());
    const uintptr_t last = rr_align_down((uintptr_t)start + size, rr_os_page_size());

    if (first < last)
        rr_os_munlock((void *)first, last - first);
}

#else

#define rr_host_set_error(error)             ((void)(error))
#define rr_host_disable_cancellation()       0
#define rr_host_restore_cancellation(state)  ((void)(state))
#define rr_host_mark_defined(start, size)    ((void)(start), (void)(size))
#define rr_host_page_size()                  ((size_t)1)
#define rr_host_replace(start, size)         ((void)(start), (void)(size), false)
#define rr_host_mlock_again(start, size)     ((void)(start), (void)(size))
#define rr_host_map(size)                    ((void)(size), (void *)0)
#define rr_host_unmap(start, size)           ((void)(start), (void)(size))
#define rr_host_remap(start, size, new_size) ((void)(start), (void)(size), (void)(new_size), false)
#define rr_host_mlock(start, size)           ((void)(start), (void)(size), ENOSYS)
#define rr_host_munlock(start, size)         ((void)(start), (void)(size))

#endif

#endif
