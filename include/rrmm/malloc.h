/* General allocation, built for throughput and a small footprint. It does not survive bit flips.
 *
 * Every call is thread-safe and usable in the child of a fork; none is async-signal-safe. Where C
 * leaves a choice, they behave as in glibc. Blocks are 16-byte aligned. The usual call takes
 * constant time and no lock; there is no bound on the worst one, except in real-time mode.
 *
 * RRMM_OPTIONS, read once and ignored in a set-uid program, is a list such as "stats=1,check=1":
 *
 *   stats=0|1|json   print the statistics to standard error at exit
 *   check=0|1        abort on a misuse, with one line: "rrmm: FAULT at ADDRESS, size N", where
 *                    FAULT is overflow, underflow, double free, invalid pointer or write after free
 *   harden=0|1       abort on a double free or an invalid pointer alone, at nearly full speed
 *   huge=auto|always|never   huge pages for small blocks alone, for all, or for none
 *   profile=FILE     sample allocations, and write a heap profile for pprof at exit
 *   realtime=SIZE    serve every call from one locked, bounded-time heap of SIZE bytes
 *
 * See rrmm_malloc(3), rrmm_stats(3) and rrmm-malloc(7). */
#ifndef RRMM_MALLOC_H
#define RRMM_MALLOC_H

#include <rrmm/base.h>

RRMM_BEGIN_DECLS

/* A block of at least `size` bytes, unique even for 0; or NULL and ENOMEM. */
RRMM_API void *rrmm_malloc(size_t size) RRMM_ATTRIBUTES((__malloc__));

/* A block of `count` * `size` zero bytes; NULL and ENOMEM if that overflows or memory runs out. */
RRMM_API void *rrmm_calloc(size_t count, size_t size) RRMM_ATTRIBUTES((__malloc__));

/* Resizes a block, in place where it can. A null `ptr` allocates; otherwise a `size` of 0 frees and
 * gives NULL. On failure: NULL and ENOMEM, with the block untouched. */
RRMM_API void *rrmm_realloc(void *ptr, size_t size);

/* rrmm_realloc to `count` * `size` bytes, failing with ENOMEM if that overflows. */
RRMM_API void *rrmm_reallocarray(void *ptr, size_t count, size_t size);

/* A block at a multiple of `alignment`; NULL and EINVAL unless that is a power of two. */
RRMM_API void *rrmm_aligned_alloc(size_t alignment, size_t size) RRMM_ATTRIBUTES((__malloc__));

/* The same, but any `alignment` will do, and is rounded up to a power of two. */
RRMM_API void *rrmm_memalign(size_t alignment, size_t size) RRMM_ATTRIBUTES((__malloc__));

/* The same through `ptr`, giving 0, ENOMEM, or EINVAL unless `alignment` is a power of two and at
 * least the size of a pointer. */
RRMM_API int rrmm_posix_memalign(void **ptr, size_t alignment, size_t size);

/* A copy of `string`, for rrmm_free; or NULL and ENOMEM. */
RRMM_API char *rrmm_strdup(const char *string) RRMM_ATTRIBUTES((__malloc__));

/* The same, of at most `length` bytes and a terminating NUL. */
RRMM_API char *rrmm_strndup(const char *string, size_t length) RRMM_ATTRIBUTES((__malloc__));

/* Frees a block, from any thread. Ignores NULL, and leaves errno alone. */
RRMM_API void rrmm_free(void *ptr);

/* The bytes of a block that may be written; 0 for NULL. */
RRMM_API size_t rrmm_usable_size(const void *ptr);

/* Returns free memory to the system now, and gives the number of bytes released. */
RRMM_API size_t rrmm_trim(void);

/* Checks the allocator's invariants, and in checking mode the quarantined blocks: 0, or EBADMSG.
 * Linear time, during which other threads wait for anything that is not in their caches. */
RRMM_API int rrmm_verify(void);

/* The version of the library that is running, such as "1.2". */
RRMM_API const char *rrmm_version(void);

enum {
    RRMM_STATS_CLASSES = 96 /* room in rrmm_stats_t */
};

typedef struct {
    size_t block_size;  /* the usable size of the class's blocks */
    size_t live_blocks; /* allocated and not yet freed */
    size_t span_bytes;  /* the spans that hold them, free blocks included */
    size_t reserved[1];
} rrmm_class_stats_t;

enum {
    RRMM_MODE_CHECK = 1 << 0,
    RRMM_MODE_REALTIME = 1 << 1,
    RRMM_MODE_HARDEN = 1 << 2,
    RRMM_MODE_PROFILE = 1 << 3,
    RRMM_MODE_PROTECT = 1 << 4
};

/* For the whole process. Exact while no other thread is in a call, and close otherwise. */
typedef struct {
    /* Calls that succeeded; free(NULL) does not count. */
    uint64_t malloc_calls, calloc_calls, realloc_calls, aligned_calls, free_calls;
    uint64_t failed_calls;
    /* Allocations served from the thread's cache, and all others. */
    uint64_t cache_hits, cache_misses;
    size_t live_bytes;                /* the usable size of all live blocks */
    size_t peak_bytes;                /* peak usage, counting a small block's whole span */
    size_t mapped_bytes;              /* address space, metadata included */
    size_t resident_bytes;            /* the part of that which the kernel says is in RAM */
    size_t large_blocks, large_bytes; /* live blocks above the last size class */
    size_t class_count;               /* entries of `classes` in use, smallest first */
    rrmm_class_stats_t classes[RRMM_STATS_CLASSES];
    uint64_t modes; /* RRMM_MODE_ flags */
    /* Memory errors found in the real-time heap, and in what protection covers. */
    uint64_t corrected, uncorrectable;
    uint64_t resting_bytes;  /* the writable memory that protection covers */
    uint64_t sealed_bytes;   /* the code, constants and read-only files that it covers */
    uint64_t protect_cpu_ns; /* the processor time that it has taken */
    uint64_t private_bytes;  /* under protection, all the process's private memory that is in RAM */
    uint64_t reserved[9];
} rrmm_stats_t;

enum {
    RRMM_STATS_JSON = 1 << 0 /* one JSON object on a line, with the field names above */
};

/* Fills `stats`: 0, or EINVAL for NULL. Linear in the size of the heap; never allocates. */
RRMM_API int rrmm_stats(rrmm_stats_t *stats);

/* Writes the statistics to `fd` as a table, or as JSON: 0, EINVAL, or the error of write(2). */
RRMM_API int rrmm_stats_print(int fd, unsigned flags);

/* Writes the heap profile to `path`, or for NULL to the next numbered file beside the one that
 * profile= names: 0, ENOTSUP without that setting, or the error of writing. Takes no lock and never
 * allocates; unlike the other calls, it may be made from a signal handler. See rrmm-profile(7). */
RRMM_API int rrmm_profile_write(const char *path);

RRMM_END_DECLS

#endif
