/* Memory from the kernel. No call here allocates or changes errno. Addresses and sizes are
 * multiples of the page size, and fresh memory is zero. */
#ifndef RR_OS_MEMORY_H
#define RR_OS_MEMORY_H

#include "os/compiler.h"

#include <stdatomic.h>

/* Private: 0 until first use. Relaxed, as every thread stores the same value. */
extern RR_HIDDEN _Atomic size_t rr_os_cached_page_size;
size_t rr_os_query_page_size(void);

RR_INLINE size_t rr_os_page_size(void)
{
    const size_t size = atomic_load_explicit(&rr_os_cached_page_size, memory_order_relaxed);
    return RR_LIKELY(size != 0) ? size : rr_os_query_page_size();
}

/* What one page of page-table entries maps, which is how Linux sizes a transparent huge page: 2 MiB
 * over pages of 4 KiB, 32 MiB over 16 KiB and 512 MiB over 64 KiB. */
RR_INLINE size_t rr_os_huge_page_size(void)
{
    return rr_os_page_size() / sizeof(uint64_t) * rr_os_page_size();
}

/* Private read-write memory, or NULL. */
void *rr_os_map(size_t size);

/* The same at a multiple of `alignment`, a power of two. */
void *rr_os_map_aligned(size_t size, size_t alignment);

/* The same at `hint` if that is free, else wherever the kernel likes. */
void *rr_os_map_near(void *hint, size_t size);

/* The same, but not counted against the kernel's heuristic overcommit limit. */
void *rr_os_map_unreserved(void *hint, size_t size);

/* The same at `start` exactly; NULL, with `*taken` set if that is because something is there. */
void *rr_os_map_at(void *start, size_t size, bool *taken);

/* Whole new pages from the program break; NULL on failure, and always unless configured
 * --with-arena=sbrk. Like sbrk, it is not thread-safe. */
void *rr_os_extend_break(size_t size);

/* False if the kernel refuses, as it does when a split would pass its limit on mappings. */
bool rr_os_unmap(void *start, size_t size);

/* Resizes a mapping, moving it only if `may_move`. NULL leaves it as it was. */
void *rr_os_remap(void *start, size_t size, size_t new_size, bool may_move);

/* Returns the pages to the kernel and keeps the mapping. True if they now read as zero. */
bool rr_os_purge(void *start, size_t size);

/* Faults the pages in with one call, where the kernel can. */
void rr_os_populate(void *start, size_t size);

/* Asks for, or rules out, transparent huge pages. Only a hint. */
void rr_os_advise_huge(void *start, size_t size, bool wanted);

/* Splits the huge page, if any, that holds a page whose contents no longer matter. Otherwise a huge
 * page that is purged in part stays allocated whole until memory runs short. False if refused. */
bool rr_os_split_huge(void *page);

/* mlock(2): returns 0 or its error. The address and size need no alignment. */
int rr_os_mlock(void *start, size_t size);
void rr_os_munlock(void *start, size_t size);

/* Locks the pages without faulting them in, if it can: those shared with a parent stay shared until
 * written. */
void rr_os_mlock_on_fault(void *start, size_t size);

#endif
