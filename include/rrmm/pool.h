/* Pools: allocate piece by piece, and free everything at once. The rules are APR's.
 *
 * Clearing a pool runs its pre-cleanups, destroys its subpools, runs its cleanups, each newest
 * first, and then frees all that was allocated from it. Destroying it also frees the pool itself.
 *
 * A pool belongs to one thread at a time, but any threads may create and destroy subpools of it at
 * once. A RRMM_POOL_PER_CPU pool is fully thread-safe, except that nothing may use a pool or its
 * subpools while it is cleared or destroyed. No call is async-signal-safe.
 *
 * See rrmm_pool_create(3). */
#ifndef RRMM_POOL_H
#define RRMM_POOL_H

#include <rrmm/base.h>

#include <stdarg.h>

RRMM_BEGIN_DECLS

typedef struct rrmm_pool rrmm_pool_t;

typedef struct {
    size_t reserve; /* bytes set aside at creation */
    unsigned flags;
    int cpu, node;      /* read under RRMM_POOL_ON_CPU and RRMM_POOL_ON_NODE */
    size_t reserved[4]; /* zero */
} rrmm_pool_attr_t;

/* A subpool inherits them all. The last four are placements: a pool has one at most, and its own
 * replaces its parent's. */
enum {
    RRMM_POOL_FIXED = 1 << 0,      /* with its subpools, never grows past `reserve` */
    RRMM_POOL_LOCKED = 1 << 1,     /* resident: faulted in and mlock'ed */
    RRMM_POOL_ON_CPU = 1 << 2,     /* memory of the node nearest `cpu` */
    RRMM_POOL_ON_NODE = 1 << 3,    /* memory of `node`, or of the nearest node that has any */
    RRMM_POOL_INTERLEAVE = 1 << 4, /* page by page over every node */
    RRMM_POOL_PER_CPU = 1 << 5     /* thread-safe; each CPU allocates from its own local blocks */
};

enum {
    RRMM_POOL_ALIGNMENT = 16, /* of every allocation; sizes are rounded up to it */
    RRMM_POOL_KEEP = 4 << 20  /* the most that clearing keeps for reuse, beyond the first block */
};

typedef int rrmm_cleanup_fn(void *data);
typedef int rrmm_abort_fn(int error);

/* Makes a pool; `parent` and `attr` may be NULL. Gives 0, ENOMEM, EINVAL, or for a locked pool the
 * error of mlock(2). Constant time, unless memory is to be locked. */
RRMM_API int rrmm_pool_create(rrmm_pool_t **pool, rrmm_pool_t *parent);
RRMM_API int rrmm_pool_create_ex(rrmm_pool_t **pool, rrmm_pool_t *parent,
                                 const rrmm_pool_attr_t *attr);

/* Linear in subpools, cleanups and blocks, not in allocations. Both ignore NULL. */
RRMM_API void rrmm_pool_clear(rrmm_pool_t *pool);
RRMM_API void rrmm_pool_destroy(rrmm_pool_t *pool);

/* Memory that lasts until the pool is cleared, unique even for a size of 0; or NULL and ENOMEM.
 * Constant time while the pool's current block has room. */
RRMM_API void *rrmm_palloc(rrmm_pool_t *pool, size_t size);

/* The same, filled with zeros. */
RRMM_API void *rrmm_pcalloc(rrmm_pool_t *pool, size_t size);

/* The same at a multiple of `alignment`; NULL and EINVAL unless that is a power of two or 0. */
RRMM_API void *rrmm_palloc_aligned(rrmm_pool_t *pool, size_t size, size_t alignment);

/* Copies in the pool, in linear time; NULL and ENOMEM, or NULL for a null source. rrmm_pstrndup
 * stops at a NUL or after `length` bytes; rrmm_pstrmemdup takes exactly `length`. Both add a NUL.
 */
RRMM_API char *rrmm_pstrdup(rrmm_pool_t *pool, const char *string);
RRMM_API char *rrmm_pstrndup(rrmm_pool_t *pool, const char *string, size_t length);
RRMM_API char *rrmm_pstrmemdup(rrmm_pool_t *pool, const char *string, size_t length);
RRMM_API void *rrmm_pmemdup(rrmm_pool_t *pool, const void *memory, size_t size);

/* Joins the strings that come before a null pointer. */
RRMM_API char *rrmm_pstrcat(rrmm_pool_t *pool, ...) RRMM_ATTRIBUTES((__sentinel__));

/* Formats as printf(3) does; or NULL, and ENOMEM or the error of vsnprintf(3). */
RRMM_API char *rrmm_psprintf(rrmm_pool_t *pool, const char *format, ...)
    RRMM_ATTRIBUTES((__format__(__printf__, 2, 3)));
RRMM_API char *rrmm_pvsprintf(rrmm_pool_t *pool, const char *format, va_list arguments)
    RRMM_ATTRIBUTES((__format__(__printf__, 2, 0)));

/* Has `fn(data)` called once when the pool is cleared: after its subpools are destroyed, or for a
 * pre-cleanup before. Gives 0, ENOMEM or EINVAL, in constant time. A cleanup may use the pool. */
RRMM_API int rrmm_pool_cleanup_register(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn);
RRMM_API int rrmm_pool_pre_cleanup_register(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn);

/* Drops the newest cleanup and the newest pre-cleanup that match. Linear in those registered. */
RRMM_API void rrmm_pool_cleanup_kill(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn);

/* Kills the cleanup, then calls it, registered or not, and gives its result. */
RRMM_API int rrmm_pool_cleanup_run(rrmm_pool_t *pool, void *data, rrmm_cleanup_fn *fn);

/* A cleanup that does nothing. */
RRMM_API int rrmm_pool_cleanup_null(void *data);

/* NULL for a pool made without a parent. */
RRMM_API rrmm_pool_t *rrmm_pool_parent_get(const rrmm_pool_t *pool);

/* 1 if `ancestor` is `pool`, above it, or NULL; else 0. Linear in the depth. */
RRMM_API int rrmm_pool_is_ancestor(const rrmm_pool_t *ancestor, const rrmm_pool_t *pool);

/* A name for debugging, NULL at first. It is not copied, and survives a clear. */
RRMM_API void rrmm_pool_tag(rrmm_pool_t *pool, const char *tag);
RRMM_API const char *rrmm_pool_get_tag(const rrmm_pool_t *pool);

/* A function to call with ENOMEM when the pool cannot get memory, or NULL. If it returns, the call
 * fails as usual. A new subpool takes its parent's. */
RRMM_API void rrmm_pool_abort_set(rrmm_abort_fn *fn, rrmm_pool_t *pool);
RRMM_API rrmm_abort_fn *rrmm_pool_abort_get(const rrmm_pool_t *pool);

/* Keeps `data` under `key` until the pool is cleared, and registers `cleanup` for it unless that is
 * NULL. Gives 0, ENOMEM or EINVAL. `set` copies the key and `setn` does not. Logarithmic time. */
RRMM_API int rrmm_pool_userdata_set(const void *data, const char *key, rrmm_cleanup_fn *cleanup,
                                    rrmm_pool_t *pool);
RRMM_API int rrmm_pool_userdata_setn(const void *data, const char *key, rrmm_cleanup_fn *cleanup,
                                     rrmm_pool_t *pool);

/* Gives 0 or EINVAL. A key that is not set is no error: `*data` is then NULL. */
RRMM_API int rrmm_pool_userdata_get(void **data, const char *key, rrmm_pool_t *pool);

/* Of one pool, without its subpools. */
typedef struct {
    size_t used;      /* allocated since the last clear, cleanups and user data included */
    size_t capacity;  /* in the blocks that the pool holds, headers included */
    size_t available; /* allocatable without calling malloc or the kernel, maybe in pieces */
    size_t subpools;  /* directly below */
    unsigned flags;   /* its own, and those it inherited */
    int bound;        /* 1 if the kernel binds its memory as the flags ask, else 0 */
    int node;         /* the one node that its memory is bound to, or -1 */
    size_t reserved[8];
} rrmm_pool_stats_t;

/* Gives 0 or EINVAL. Linear in the pool's blocks and subpools. */
RRMM_API int rrmm_pool_stats(rrmm_pool_t *pool, rrmm_pool_stats_t *stats);

/* Pins the calling thread to the pool's CPU, or to the CPUs of its node. Gives 0, EINVAL if it has
 * neither, or the error of sched_setaffinity(2). */
RRMM_API int rrmm_pool_bind_thread(rrmm_pool_t *pool);

/* What follows serves the macro rrmm_palloc, and is not for direct use. Write (rrmm_palloc)(...)
 * for the function.
 *
 * Every pool begins with a window, the only part of its layout that programs depend on. Both ends
 * are multiples of RRMM_POOL_ALIGNMENT. A pool that must see every call, because threads share it
 * or it runs under Valgrind or AddressSanitizer, keeps its window empty. */
struct rrmm_pool_window {
    char *next, *end;
};

#ifdef __cplusplus
#define RRMM_POOL_CAST(type, value) static_cast<type>(value)
#else
#define RRMM_POOL_CAST(type, value) ((type)(value))
#endif

static inline void *rrmm_palloc_inline(rrmm_pool_t *pool, size_t size)
{
    void *first = pool;
    struct rrmm_pool_window *window = RRMM_POOL_CAST(struct rrmm_pool_window *, first);
    const size_t mask = RRMM_POOL_ALIGNMENT - 1;
    /* A size of 0 wraps around, and goes to the function. */
    if (window && size - 1 < RRMM_POOL_CAST(size_t, window->end - window->next)) {
        char *start = window->next;
        window->next = start + ((size + mask) & ~mask);
        return start;
    }
    return rrmm_palloc(pool, size);
}

#undef RRMM_POOL_CAST
#define rrmm_palloc(pool, size) rrmm_palloc_inline(pool, size)

RRMM_END_DECLS

#endif
