/* Heaps with a bounded worst case, whose bookkeeping corrects flipped bits.
 *
 * All of a heap's state lies inside its buffer. Calls are thread-safe unless the heap was made with
 * RRMM_HEAP_SINGLE_THREAD; none is async-signal-safe. Any call may return EBADMSG, when bookkeeping
 * that it needs is corrupt, until rrmm_scrub rebuilds it, and EINVAL for a null heap. The contents
 * of blocks are not protected: <rrmm/safe.h> does that. See rrmm_heap_create(3) and
 * rrmm_heap_alloc(3). */
#ifndef RRMM_HEAP_H
#define RRMM_HEAP_H

#include <rrmm/base.h>

RRMM_BEGIN_DECLS

typedef struct rrmm_heap rrmm_heap_t;

/* The limits on the size of a heap, bookkeeping included. */
#define RRMM_HEAP_MIN_SIZE 4096U
#define RRMM_HEAP_MAX_SIZE UINT64_C(0xFFFFFFFFFF) /* a byte short of 1 TiB */

enum {
    RRMM_HEAP_LOCKED = 1 << 0,          /* resident: faulted in and mlock'ed, or creation fails */
    RRMM_HEAP_SINGLE_THREAD = 1 << 1,   /* takes no lock */
    RRMM_HEAP_PRIORITY_INHERIT = 1 << 3 /* a waiter lends its priority to the lock's holder */
};

enum {
    RRMM_ALLOC_ZERO = 1 << 0,
    RRMM_ALLOC_TRANSIENT = 1 << 1 /* short-lived: taken from the high end */
};

typedef struct {
    size_t capacity, used, peak_used;  /* bytes of blocks, their 8-byte headers included */
    uint64_t failed_allocs;            /* requests that got ENOMEM */
    uint64_t corrected, uncorrectable; /* events, in data and bookkeeping together */
    uint64_t stuck;                    /* events in which a bit was still wrong after its repair */
    uint64_t retired;                  /* bytes of the capacity taken out of use for damage */
    uint64_t largest_alloc;            /* the largest request that would succeed now */
    uint64_t scrub_passes;             /* over the whole heap, finished */
    uint64_t reserved[6];
} rrmm_heap_stats_t;

typedef enum {
    RRMM_FAULT_BOOKKEEPING,
    RRMM_FAULT_DATA /* the bytes of a safe object, or their check bits */
} rrmm_fault_kind_t;

typedef enum {
    RRMM_FAULT_CORRECTED,     /* repaired in memory */
    RRMM_FAULT_UNCORRECTABLE, /* the contents are lost */
    RRMM_FAULT_STUCK          /* the right value was used, but the repair did not hold */
} rrmm_fault_outcome_t;

typedef struct {
    const void *address; /* the start of the damaged word or line, inside the heap's buffer */
    rrmm_fault_kind_t kind;
    rrmm_fault_outcome_t outcome;
    uint64_t reserved[4];
} rrmm_fault_t;

/* Runs in the thread that met the fault, perhaps under the heap's lock and in several threads at
 * once. It must return, and of this heap's calls it may make only rrmm_heap_stats. */
typedef void rrmm_fault_fn(rrmm_heap_t *heap, const rrmm_fault_t *fault, void *data);

/* Makes a heap in `size` bytes from the system: 0, EINVAL, ENOMEM, or under RRMM_HEAP_LOCKED the
 * error of mlock(2). Constant time, unless RRMM_HEAP_LOCKED. */
RRMM_API int rrmm_heap_create(rrmm_heap_t **heap, size_t size, unsigned flags);

/* The same in the caller's buffer, which may have any alignment and contents. A heap that is
 * already there is erased, as by rrmm_heap_destroy. */
RRMM_API int rrmm_heap_init(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags);

/* Attaches to the heap that is already in `buffer`, rebuilding what it must; its blocks and handles
 * stay valid, and it has no fault handler. No other call may be running on it. 0; EBADMSG, with the
 * buffer untouched, if it holds no heap; or an error of rrmm_heap_init. */
RRMM_API int rrmm_heap_attach(rrmm_heap_t **heap, void *buffer, size_t size, unsigned flags);

/* For a handler of SIGBUS: puts fresh memory in place of the failed page at `address`, of `length`
 * bytes, in the buffer of a heap; the next scrub rebuilds what lay there. 0; ESTALE if the page is
 * replaced but the heap needs rrmm_heap_attach; or, with nothing done, ERANGE if the page is not
 * wholly in the buffer, EINVAL or ENOMEM. Async-signal-safe. */
RRMM_API int rrmm_heap_replace_page(void *buffer, size_t size, const void *address, size_t length);

/* Tells the heap that its buffer now runs `more` bytes further: 0, EINVAL past the greatest size,
 * or the error of mlock(2). A heap from rrmm_heap_create maps the bytes itself, and returns ENOMEM
 * if the addresses are taken. Constant time, unless RRMM_HEAP_LOCKED. */
RRMM_API int rrmm_heap_extend(rrmm_heap_t *heap, size_t more);

/* Destroys a heap, and every block in it; no other call on it may be running. Ignores NULL. In the
 * caller's buffer it takes time linear in the number of blocks. */
RRMM_API void rrmm_heap_destroy(rrmm_heap_t *heap);

/* A 16-byte aligned block from the low end, unique even for 0 bytes; or NULL and ENOMEM. Constant
 * time. */
RRMM_API void *rrmm_heap_alloc(rrmm_heap_t *heap, size_t size);

/* The same with RRMM_ALLOC_ flags, at a multiple of `alignment`: 0 or a power of two, or else
 * EINVAL. Constant time, except for the zeroing. */
RRMM_API void *rrmm_heap_alloc_ex(rrmm_heap_t *heap, size_t size, size_t alignment, unsigned flags);

/* Resizes a block: in place and in constant time where it can, or else by a copy to a 16-byte
 * aligned block. A null `ptr` allocates; otherwise a `size` of 0 frees, and returns NULL. On
 * failure: NULL, and ENOMEM or an error of rrmm_heap_free, with the block untouched. */
RRMM_API void *rrmm_heap_realloc(rrmm_heap_t *heap, void *ptr, size_t size);

/* The same, but the result is at a multiple of `alignment`, as for rrmm_heap_alloc_ex. `flags` is 0
 * or RRMM_ALLOC_TRANSIENT, which places a block that moves. */
RRMM_API void *rrmm_heap_realloc_ex(rrmm_heap_t *heap, void *ptr, size_t size, size_t alignment,
                                    unsigned flags);

/* Frees a block, in constant time: 0, for NULL too; ESTALE if it is already free; EINVAL if it is
 * not a block of this heap; EBADMSG if its header is damaged, or may be. An error changes
 * nothing. */
RRMM_API int rrmm_heap_free(rrmm_heap_t *heap, void *ptr);

/* The bytes of a block that may be written, or 0 if `ptr` is not a live block. Constant time. */
RRMM_API size_t rrmm_heap_usable_size(rrmm_heap_t *heap, const void *ptr);

/* Repairs flips in all bookkeeping and checks every invariant: 0 or EBADMSG. Holds the lock for a
 * time linear in the number of blocks. */
RRMM_API int rrmm_heap_check(rrmm_heap_t *heap);

/* Fills `stats`. Constant time; takes no lock, so the fields are not one snapshot. */
RRMM_API int rrmm_heap_stats(rrmm_heap_t *heap, rrmm_heap_stats_t *stats);

/* Sets the function to call with `data` for each fault; NULL for none. Constant time. */
RRMM_API int rrmm_heap_set_fault_handler(rrmm_heap_t *heap, rrmm_fault_fn *handler, void *data);

RRMM_END_DECLS

#endif
