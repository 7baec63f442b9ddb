/* A growing array in memory from the kernel. The monitor may run in a copy of a program, where
 * malloc is not safe to call. */
#ifndef RR_PROTECT_MONITOR_ARRAY_H
#define RR_PROTECT_MONITOR_ARRAY_H

#include "os/compiler.h"

typedef struct {
    void *items;
    size_t count;
    size_t room; /* in bytes */
} rr_array_t;

/* Adds `count` items, which may move the others, and returns the first; NULL if memory is short. */
void *rr_array_add(rr_array_t *array, size_t item_size, size_t count);

void rr_array_free(rr_array_t *array);

#endif
