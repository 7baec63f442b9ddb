/* Hidden aliases, by which the library calls its own public functions.
 *
 * librrmm and librrmm-malloc both export these, so the dynamic loader may bind a public name to the
 * other library. -Bsymbolic-functions would prevent that, but it also binds malloc and new, which a
 * program may replace, and not every linker can exempt them. */
#ifndef RR_MALLOC_LOCAL_NAMES_H
#define RR_MALLOC_LOCAL_NAMES_H

#include "os/compiler.h"

#include <rrmm/malloc.h>

#define RR_LOCAL_NAME(name) extern RR_HIDDEN __typeof__(rrmm_##name) rr_local_##name

/* For the file that defines the function. */
#define RR_DEFINE_LOCAL_NAME(name) RR_LOCAL_NAME(name) RR_ALIAS(rrmm_##name)

RR_LOCAL_NAME(malloc);
RR_LOCAL_NAME(calloc);
RR_LOCAL_NAME(realloc);
RR_LOCAL_NAME(reallocarray);
RR_LOCAL_NAME(aligned_alloc);
RR_LOCAL_NAME(memalign);
RR_LOCAL_NAME(posix_memalign);
RR_LOCAL_NAME(strndup);
RR_LOCAL_NAME(free);
RR_LOCAL_NAME(usable_size);
RR_LOCAL_NAME(trim);
RR_LOCAL_NAME(verify);
RR_LOCAL_NAME(profile_write);
RR_LOCAL_NAME(stats);
RR_LOCAL_NAME(stats_print);

#endif
