/* Maps the standard allocation names to rrmm's, in the source file that includes it.
 *
 * Include it last. Memory that libc allocated itself, as getline and asprintf do, must still go to
 * libc's free: keep such calls in another file, or link librrmm-malloc, so that there is only one
 * heap. */
#ifndef RRMM_OVERRIDE_H
#define RRMM_OVERRIDE_H

/* These come first, so that including them again later declares nothing under the new names. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#ifdef __cplusplus
#include <cstdlib>
#endif

#include <rrmm/malloc.h>

#ifdef __cplusplus
/* The macros turn std::malloc into std::rrmm_malloc. */
namespace std
{
using ::rrmm_aligned_alloc;
using ::rrmm_calloc;
using ::rrmm_free;
using ::rrmm_malloc;
using ::rrmm_realloc;
} // namespace std
#endif

#undef strdup
#undef strndup

/* Without parameters, so that a name passed as a callback is mapped too. */
#define malloc             rrmm_malloc
#define calloc             rrmm_calloc
#define realloc            rrmm_realloc
#define reallocarray       rrmm_reallocarray
#define aligned_alloc      rrmm_aligned_alloc
#define memalign           rrmm_memalign
#define posix_memalign     rrmm_posix_memalign
#define strdup             rrmm_strdup
#define strndup            rrmm_strndup
#define free               rrmm_free
#define malloc_usable_size rrmm_usable_size

#endif
