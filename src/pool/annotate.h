/* Tells Valgrind and AddressSanitizer which bytes of a block a program may touch. In a build for
 * neither, every macro here does nothing.
 *
 * A block's payload is always marked inaccessible, except for allocations and the pool's own
 * structures. */
#ifndef RR_POOL_ANNOTATE_H
#define RR_POOL_ANNOTATE_H

#include "os/compiler.h"

#if defined(__SANITIZE_ADDRESS__)
#define RR_ASAN 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define RR_ASAN 1
#endif
#endif

#ifdef RR_ASAN
#include <sanitizer/asan_interface.h>
#define RR_ANNOTATING()                      true
#define RR_ANNOTATE_NOACCESS(start, size)    __asan_poison_memory_region(start, size)
#define RR_ANNOTATE_UNDEFINED(start, size)   __asan_unpoison_memory_region(start, size)
#define RR_ANNOTATE_ALLOC(pool, start, size) ((void)(pool), RR_ANNOTATE_UNDEFINED(start, size))
#define RR_ANNOTATE_RESIZE(block, from, to)  ((void)(block))
#define RR_ANNOTATE_CREATE(pool)             ((void)(pool))
#define RR_ANNOTATE_CLEAR(pool)              ((void)(pool))
#define RR_ANNOTATE_DESTROY(pool)            ((void)(pool))
#elif RR_VALGRIND
#include <valgrind/memcheck.h>
#define RR_ANNOTATING()                      (RUNNING_ON_VALGRIND != 0)
#define RR_ANNOTATE_NOACCESS(start, size)    ((void)VALGRIND_MAKE_MEM_NOACCESS(start, size))
#define RR_ANNOTATE_UNDEFINED(start, size)   ((void)VALGRIND_MAKE_MEM_UNDEFINED(start, size))
#define RR_ANNOTATE_ALLOC(pool, start, size) VALGRIND_MEMPOOL_ALLOC(pool, start, size)
#define RR_ANNOTATE_RESIZE(block, from, to)  VALGRIND_RESIZEINPLACE_BLOCK(block, from, to, 0)
#define RR_ANNOTATE_CREATE(pool)             VALGRIND_CREATE_MEMPOOL(pool, 0, 0)
#define RR_ANNOTATE_CLEAR(pool)              VALGRIND_MEMPOOL_TRIM(pool, 0, 0)
#define RR_ANNOTATE_DESTROY(pool)            VALGRIND_DESTROY_MEMPOOL(pool)
#else
#define RR_ANNOTATING()                      false
#define RR_ANNOTATE_NOACCESS(start, size)    ((void)(start), (void)(size))
#define RR_ANNOTATE_UNDEFINED(start, size)   ((void)(start), (void)(size))
#define RR_ANNOTATE_ALLOC(pool, start, size) ((void)(pool), (void)(start), (void)(size))
#define RR_ANNOTATE_RESIZE(block, from, to)  ((void)(block))
#define RR_ANNOTATE_CREATE(pool)             ((void)(pool))
#define RR_ANNOTATE_CLEAR(pool)              ((void)(pool))
#define RR_ANNOTATE_DESTROY(pool)            ((void)(pool))
#endif

#endif
