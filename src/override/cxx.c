/* The throwing forms of new, and every form of delete.
 *
 * Four of them do the work. The others call those by their public names, as the standard says, so
 * that a program that replaces only some forms still has each block freed by what allocated it.
 * For the same reason those four call malloc and free, unless these are known to be ours. */
#include "override/cxx.h"

#include "malloc/base/entry.h"
#include "malloc/thread/fast-paths.h"
#include "override/names.h"

/* If true, the common forms use the fast paths directly. It is false, which is always safe, until
 * the constructor runs. */
static bool none_replaced;

static RR_ENTRY RR_NOINLINE void *new_slowly(size_t size)
{
    void *block;
    while ((block = rr_slow_malloc(size)) == NULL)
        rr_handle_failed_new();
    return block;
}

RR_INLINE void *new_block(size_t size)
{
    void *block;
    return rr_fast_alloc(size, &block) ? block : new_slowly(size);
}

static RR_ENTRY RR_NOINLINE void *new_by_malloc(size_t size)
{
    void *block;
    while ((block = malloc(rr_max(size, 1))) == NULL)
        rr_handle_failed_new();
    return block;
}

RR_ENTRY RR_FAST void *rr_new(size_t size)
{
    return RR_LIKELY(none_replaced) ? new_block(size) : new_by_malloc(size);
}

RR_ENTRY void *rr_new_aligned(size_t size, size_t alignment)
{
    void *block;
    while ((block = aligned_alloc(alignment, rr_max(size, 1))) == NULL)
        rr_handle_failed_new();
    return block;
}

RR_ENTRY RR_FAST void *rr_new_array(size_t size)
{
    return RR_LIKELY(none_replaced) ? new_block(size) : rr_new(size);
}

RR_ENTRY void *rr_new_array_aligned(size_t size, size_t alignment)
{
    return rr_new_aligned(size, alignment);
}

/* Aliases of the definitions above, even if the public names are interposed. */
static __typeof__(rr_new) own_new __attribute__((alias(RR_NEW)));
static __typeof__(rr_new) own_new_array __attribute__((alias(RR_NEW_ARRAY)));
static __typeof__(rr_new_aligned) own_aligned __attribute__((alias(RR_NEW RR_ALIGN)));
static __typeof__(rr_new_aligned) own_aligned_array __attribute__((alias(RR_NEW_ARRAY RR_ALIGN)));

bool rr_new_is_ours(void)
{
    return rr_new == own_new && rr_new_array == own_new_array && rr_new_aligned == own_aligned &&
           rr_new_array_aligned == own_aligned_array;
}

#define UNUSED(type, name) __attribute__((unused)) type name
#define SIZE               UNUSED(size_t, size)
#define ALIGNMENT          UNUSED(size_t, alignment)
#define NOTHROW            UNUSED(const void *, nothrow)

#define DELETE(name, symbol, parameters, call)                                                     \
    void name parameters RR_OPERATOR(symbol);                                                      \
    void name parameters                                                                           \
    {                                                                                              \
        call;                                                                                      \
    }

/* A form of delete with its sized and nothrow forms, which call it. */
#define DELETES(name, symbol, call)                                                                \
    FAST_DELETE(name, symbol, (void *ptr), call)                                                   \
    FAST_DELETE(name##_sized, symbol RR_SIZE, (void *ptr, SIZE), FREE_OR(name))                    \
    DELETE(name##_nothrow, symbol RR_NOTHROW, (void *ptr, NOTHROW), name(ptr))

#define FAST_DELETE   RR_FAST DELETE
#define FREE_OR(name) RR_LIKELY(none_replaced) ? rr_free(ptr) : name(ptr)

#define ALIGNED_DELETES(name, symbol, call)                                                        \
    DELETE(name, symbol RR_ALIGN, (void *ptr, ALIGNMENT), call)                                    \
    DELETE(name##_sized, symbol RR_SIZE RR_ALIGN, (void *ptr, SIZE, ALIGNMENT),                    \
           name(ptr, alignment))                                                                   \
    DELETE(name##_nothrow, symbol RR_ALIGN RR_NOTHROW, (void *ptr, ALIGNMENT, NOTHROW),            \
           name(ptr, alignment))

DELETES(rr_delete, RR_DELETE, FREE_OR(free))
DELETES(rr_delete_array, RR_DELETE_ARRAY, FREE_OR(rr_delete))
ALIGNED_DELETES(rr_delete_aligned, RR_DELETE, free(ptr))
ALIGNED_DELETES(rr_delete_array_aligned, RR_DELETE_ARRAY, rr_delete_aligned(ptr, alignment))

static __typeof__(rr_delete) own_delete __attribute__((alias(RR_DELETE)));
static __typeof__(rr_delete) own_delete_array __attribute__((alias(RR_DELETE_ARRAY)));

__attribute__((constructor(101))) static void look_for_replacements(void)
{
    none_replaced = rr_new == own_new && rr_delete == own_delete &&
                    rr_delete_array == own_delete_array && rr_malloc_is_ours();
}
