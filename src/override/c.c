/* The standard C allocation names, and glibc's. They share one file, so that a static link that
 * needs any of them takes them all, and none of libc's.
 *
 * Valgrind redirects the best-known of these functions to its own heap. So the others call those
 * functions, which are never inlined, instead of the allocator.
 *
 * malloc, realloc, aligned_alloc and free are called through the dynamic loader, as libc calls
 * them, so that new, reallocarray and free_sized use a program's own versions. */
#include "malloc/base/drop-in.h"
#include "malloc/base/engine.h"
#include "malloc/base/entry.h"
#include "malloc/local-names.h"
#include "malloc/process.h"
#include "malloc/thread/fast-paths.h"
#include "os/memory.h"
#include "override/mallopt.h"
#include "override/names.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#if __has_attribute(noipa)
#define OPAQUE __attribute__((noipa))
#else
#define OPAQUE RR_NOINLINE
#endif

const rr_drop_in_t rr_drop_in = {
    .identity = &rr_tiers,
    .malloc = rr_local_malloc,
    .calloc = rr_local_calloc,
    .aligned_alloc = rr_local_aligned_alloc,
    .realloc = rr_local_realloc,
    .free = rr_local_free,
    .usable_size = rr_local_usable_size,
    .trim = rr_local_trim,
    .verify = rr_local_verify,
    .stats = rr_local_stats,
    .profile_write = rr_local_profile_write,
};

RRMM_API RR_ENTRY RR_FAST void *malloc(size_t size)
{
    return rr_malloc(size);
}

/* Aliases of the definitions in this file, even if the public names are interposed. */
static __typeof__(malloc) own_malloc RR_ALIAS(malloc);
static __typeof__(memalign) own_memalign RR_ALIAS(memalign);
static __typeof__(mallopt) own_mallopt RR_ALIAS(mallopt);
static __typeof__(mallinfo2) own_mallinfo2 RR_ALIAS(mallinfo2);

bool rr_malloc_is_bound_here(void)
{
    return malloc == own_malloc;
}

/* Valgrind redirects calls without changing addresses. It is detected by its mallopt, which accepts
 * M_PERTURB where ours refuses. */
bool rr_malloc_is_ours(void)
{
    return rr_malloc_is_bound_here() && own_mallopt(RR_M_PERTURB, 1) == 0;
}

RRMM_API RR_FAST OPAQUE void free(void *ptr)
{
    rr_free(ptr);
}

RRMM_API RR_ENTRY void *calloc(size_t count, size_t size)
{
    return rr_local_calloc(count, size);
}

RRMM_API RR_ENTRY OPAQUE void *realloc(void *ptr, size_t size)
{
    return rr_local_realloc(ptr, size);
}

RRMM_API RR_ENTRY void *reallocarray(void *ptr, size_t count, size_t size)
{
    size_t total;
    if (__builtin_mul_overflow(count, size, &total))
        return rr_local_reallocarray(ptr, count, size); /* fails, and counts the failure */
    return realloc(ptr, total);
}

RRMM_API RR_ENTRY void *aligned_alloc(size_t alignment, size_t size)
{
    if (!rr_is_power_of_two(alignment))
        return rr_local_aligned_alloc(alignment, size); /* likewise */
    return own_memalign(alignment, size);
}

RRMM_API RR_ENTRY int posix_memalign(void **ptr, size_t alignment, size_t size)
{
    return rr_local_posix_memalign(ptr, alignment, size);
}

RRMM_API RR_ENTRY OPAQUE void *memalign(size_t alignment, size_t size)
{
    return rr_local_memalign(alignment, size);
}

RRMM_API RR_ENTRY void *valloc(size_t size)
{
    return own_memalign(rr_os_page_size(), size);
}

RRMM_API RR_ENTRY void *pvalloc(size_t size)
{
    const size_t page = rr_os_page_size();
    return own_memalign(page, size <= PTRDIFF_MAX ? rr_align_up(size, page) : size);
}

RRMM_API size_t malloc_usable_size(void *ptr)
{
    return rr_local_usable_size(ptr);
}

RRMM_API void cfree(void *ptr)
{
    free(ptr);
}

RRMM_API void free_sized(void *ptr, size_t size)
{
    (void)size;
    free(ptr);
}

RRMM_API void free_aligned_sized(void *ptr, size_t alignment, size_t size)
{
    (void)alignment;
    (void)size;
    free(ptr);
}

RRMM_API int malloc_trim(size_t pad)
{
    (void)pad;
    return rr_local_trim() != 0;
}

/* Like glibc, this treats a negative size as a huge one. */
RRMM_API OPAQUE int mallopt(int parameter, int value)
{
    return rr_mallopt(parameter, value < 0 ? SIZE_MAX : (size_t)value);
}

/* Programs poll it, so it leaves out the resident bytes, which take linear time. */
RRMM_API struct mallinfo2 mallinfo2(void)
{
    rrmm_stats_t stats = {0};
    rr_engine()->measure(&stats);
    return (struct mallinfo2){
        .arena = stats.mapped_bytes,
        .usmblks = stats.peak_bytes,
        .uordblks = stats.live_bytes,
        .fordblks = stats.mapped_bytes - rr_min(stats.mapped_bytes, stats.live_bytes),
    };
}

static int clamped(size_t bytes)
{
    return (int)rr_min(bytes, INT_MAX);
}

RRMM_API struct mallinfo mallinfo(void)
{
    const struct mallinfo2 info = own_mallinfo2();
    return (struct mallinfo){
        .arena = clamped(info.arena),
        .usmblks = clamped(info.usmblks),
        .uordblks = clamped(info.uordblks),
        .fordblks = clamped(info.fordblks),
    };
}

RRMM_API void malloc_stats(void)
{
    rr_local_stats_print(STDERR_FILENO, 0);
}

/* The totals of glibc's XML report. */
RRMM_API int malloc_info(int options, FILE *stream)
{
    if (options != 0) {
        errno = EINVAL;
        return -1;
    }
    const struct mallinfo2 info = own_mallinfo2();
    const int length = fprintf(stream,
                               "<malloc version=\"1\">\n"
                               "<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
                               "<system type=\"current\" size=\"%zu\"/>\n"
                               "</malloc>\n",
                               info.fordblks, info.arena);
    return length < 0 ? -1 : 0;
}

/* glibc's __libc_ aliases, which wrappers of malloc call. */
#ifdef __GLIBC__
#define LIBC_ALIAS(name) RRMM_API __typeof__(name) __libc_##name RR_ALIAS(name)
LIBC_ALIAS(malloc);
LIBC_ALIAS(free);
LIBC_ALIAS(calloc);
LIBC_ALIAS(realloc);
LIBC_ALIAS(memalign);
LIBC_ALIAS(valloc);
LIBC_ALIAS(pvalloc);
#endif
