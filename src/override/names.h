/* Declares the standard names that not every libc does. */
#ifndef RR_OVERRIDE_NAMES_H
#define RR_OVERRIDE_NAMES_H

#include "os/compiler.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#define RR_MALLINFO_FIELDS                                                                         \
    arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost

#ifndef HAVE_STRUCT_MALLINFO
struct mallinfo {
    int RR_MALLINFO_FIELDS;
};
#endif

#ifndef HAVE_STRUCT_MALLINFO2
struct mallinfo2 {
    size_t RR_MALLINFO_FIELDS;
};
#endif

/* NOLINTBEGIN(readability-redundant-declaration): redundant under some libcs only */
void *reallocarray(void *ptr, size_t count, size_t size);
void *pvalloc(size_t size);
void cfree(void *ptr);
void free_sized(void *ptr, size_t size);
void free_aligned_sized(void *ptr, size_t alignment, size_t size);
int malloc_trim(size_t pad);
int mallopt(int parameter, int value);
struct mallinfo mallinfo(void);
struct mallinfo2 mallinfo2(void);
void malloc_stats(void);
int malloc_info(int options, FILE *stream);
/* NOLINTEND(readability-redundant-declaration) */

/* False if the dynamic loader has found another malloc first. */
bool rr_malloc_is_bound_here(void);

/* False in that case too, or if Valgrind has replaced ours. */
bool rr_malloc_is_ours(void);

#endif
