/* Decides how much freed memory stays resident. Every call needs the lock of the pages. */
#ifndef RR_MALLOC_ARENA_IDLE_H
#define RR_MALLOC_ARENA_IDLE_H

#include "os/compiler.h"

/* After pages were handed out, `clean` bytes of which will have to be faulted in. */
void rr_idle_after_take(size_t clean);

/* After pages came back. */
void rr_idle_after_give(void);

/* Purges about `most` bytes, the longest idle first. */
void rr_idle_purge(size_t most);

#endif
