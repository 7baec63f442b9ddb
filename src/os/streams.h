/* stdio's part in a fork. glibc's fork takes the lock of its list of streams after all fork
 * handlers have run, and whoever holds that may be waiting for a thread that is inside malloc. So
 * the handlers take it first. musl keeps its lock private. */
#ifndef RR_OS_STREAMS_H
#define RR_OS_STREAMS_H

#include "os/compiler.h"

#include <stdio.h>

#ifdef __GLIBC__
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
#else
#define _IO_list_lock()      ((void)0)
#define _IO_list_unlock()    ((void)0)
#define _IO_list_resetlock() ((void)0)
#endif

RR_INLINE void rr_os_streams_before_fork(void)
{
    _IO_list_lock();
}

RR_INLINE void rr_os_streams_after_fork(bool child)
{
    child ? _IO_list_resetlock() : _IO_list_unlock();
}

#endif
