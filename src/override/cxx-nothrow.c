/* The nothrow forms of new, for the shared library.
 *
 * Each is defined as its throwing form with the exception caught. That is needed only when there is
 * a new-handler to run, or the program has its own throwing form; then the runtime's version does
 * it. With the static library the runtime's versions are always the ones linked. */
#include "override/cxx.h"

#include "malloc/base/entry.h"
#include "malloc/base/locks.h"

#include <stdlib.h>

#ifdef PIC

typedef void *plain_t(size_t size, const void *nothrow);
typedef void *aligned_t(size_t size, size_t alignment, const void *nothrow);

/* Relaxed: every thread finds the same function. */
static rr_function_t *runtime_form(rr_function_t *_Atomic *known, const char *name)
{
    if (RR_LOAD(*known) == NULL)
        RR_STORE(*known, rr_runtime_function(name));
    return RR_LOAD(*known);
}

/* If there is no shared runtime to catch an exception, it propagates to the caller. */
#define NOTHROW_NEW(name, type, symbol, parameters, attempt, ...)                                  \
    type name##_nothrow RR_OPERATOR(symbol RR_NOTHROW);                                            \
    RR_ENTRY void *name##_nothrow parameters                                                       \
    {                                                                                              \
        static rr_function_t *_Atomic known;                                                       \
        if (rr_new_is_ours()) {                                                                    \
            void *block = attempt;                                                                 \
            if (block != NULL || rr_new_handler() == NULL)                                         \
                return block;                                                                      \
        }                                                                                          \
        rr_function_t *catching = runtime_form(&known, symbol RR_NOTHROW);                         \
        return catching != NULL ? ((type *)catching)(__VA_ARGS__, nothrow) : name(__VA_ARGS__);    \
    }

#define PLAIN(name, symbol)                                                                        \
    NOTHROW_NEW(name, plain_t, symbol, (size_t size, const void *nothrow), malloc(size), size)

#define ALIGNED(name, symbol)                                                                      \
    NOTHROW_NEW(name, aligned_t, symbol RR_ALIGN,                                                  \
                (size_t size, size_t alignment, const void *nothrow),                              \
                aligned_alloc(alignment, size), size, alignment)

PLAIN(rr_new, RR_NEW)
PLAIN(rr_new_array, RR_NEW_ARRAY)
ALIGNED(rr_new_aligned, RR_NEW)
ALIGNED(rr_new_array_aligned, RR_NEW_ARRAY)

#endif
