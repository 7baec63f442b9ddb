/* Aborts a program that has misused the allocator. */
#ifndef RR_MALLOC_BASE_MISUSE_H
#define RR_MALLOC_BASE_MISUSE_H

#include "os/compiler.h"

typedef enum {
    RR_MISUSE_OVERFLOW,
    RR_MISUSE_UNDERFLOW,
    RR_MISUSE_DOUBLE_FREE,
    RR_MISUSE_INVALID_POINTER,
    RR_MISUSE_WRITE_AFTER_FREE
} rr_misuse_t;

/* Writes one line to standard error and aborts. `size` is 0 where it is not known. */
RR_COLD _Noreturn void rr_abort_on_misuse(rr_misuse_t misuse, const void *block, size_t size);

#endif
