/* Names for what the compiler offers beyond C11, and the arithmetic that every module needs.
 * Freestanding code may include it. */
#ifndef RR_OS_COMPILER_H
#define RR_OS_COMPILER_H

#include "os/atomic64.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RR_LIKELY(condition)   __builtin_expect(!!(condition), 1)
#define RR_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define RR_NOINLINE            __attribute__((noinline))
#define RR_COLD                __attribute__((noinline, cold))
#define RR_HIDDEN              __attribute__((visibility("hidden")))
#define RR_COUNT(array)        (sizeof(array) / sizeof((array)[0]))

/* Makes a declaration another name for `target`. gcc wants it to have the same attributes. */
#if __has_attribute(copy)
#define RR_ALIAS(target) __attribute__((alias(#target), copy(target)))
#else
#define RR_ALIAS(target) __attribute__((alias(#target)))
#endif

/* A build optimised for size, as for a microcontroller, leaves inlining to the compiler. */
#ifdef __OPTIMIZE_SIZE__
#define RR_INLINE static inline __attribute__((unused))
#else
#define RR_INLINE static inline __attribute__((always_inline, unused))
#endif

/* Under glibc only static TLS is sure not to allocate at a thread's first use. musl never does, and
 * will not dlopen a library that asks for static TLS. */
#ifdef __GLIBC__
#define RR_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#else
#define RR_THREAD_LOCAL _Thread_local
#endif

#define RR_KIB ((size_t)1 << 10)
#define RR_MIB ((size_t)1 << 20)

enum {
    RR_CACHE_LINE = 64
};

RR_INLINE bool rr_is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

/* `alignment` is a power of two; the caller rules out overflow. */
RR_INLINE size_t rr_align_up(size_t value, size_t alignment)
{
    return (value + alignment - 1) & ~(alignment - 1);
}

RR_INLINE size_t rr_align_down(size_t value, size_t alignment)
{
    return value & ~(alignment - 1);
}

RR_INLINE size_t rr_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

RR_INLINE size_t rr_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* Each bit of the result is the one that at least two copies have. */
RR_INLINE uint64_t rr_majority(uint64_t a, uint64_t b, uint64_t c)
{
    return (a & b) | (c & (a | b));
}

/* The index of the highest set bit; `value` is not 0. */
RR_INLINE unsigned rr_log2(uint64_t value)
{
    return 63U - (unsigned)__builtin_clzll(value);
}

#endif
