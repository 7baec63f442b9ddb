/* Stops a program that has misused the allocator. */
#ifndef RR_MALLOC_BASE_MISUSE_H
#define RR_MALLOC_BASE_MISUSE_H

#include "os/compiler.h"

typedef enum {
    RR_FAULT_OVERFLOW,
    RR_FAULT_UNDERFLOW,
    RR_FAULT_DOUBLE_FREE,
    RR_FAULT_INVALID_POINTER,
    RR_FAULT_WRITE_AFTER_FREE
} rr_fault_t;

/* Writes one line to standard error and aborts. `size` is 0 where it is not known. */
RR_COLD _Noreturn void rr_fault(rr_fault_t fault, const void *block, size_t size);

#endif
