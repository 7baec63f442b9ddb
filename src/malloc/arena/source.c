/* Where malloc's arena comes from: the program break, or mappings placed one after another. */
#include "malloc/arena/source.h"

#include "os/memory.h"
#include "os/single-threaded.h"

#define ALIGNMENT    (2 * RR_MIB)        /* of a huge page */
#define MAX_HEADROOM (UINT64_C(1) << 37) /* 128 GiB */

/* The kernel merges the arena's parts into one mapping. It refuses to fork a process that has a
 * mapping charged for more than RAM plus swap, however little of it is used. So parts of normal
 * size are mapped with MAP_NORESERVE, and the break, which is always charged, has a limit. A large
 * part is charged, so that the kernel refuses an impossible request. */
#define MAX_UNRESERVED (256 * RR_MIB)
#define MAX_FROM_BREAK (512 * RR_MIB)

/* The kernel assigns addresses downwards, so an arena far below its next choice can grow upwards
 * contiguously without reserving address space. The hint is as random as the kernel's choice. */
static void *first_hint(void)
{
    const size_t page = rr_os_page_size();
    void *sample = rr_os_map(page);
    if (sample == NULL)
        return NULL;
    rr_os_unmap(sample, page);
    const uint64_t eighth = (uintptr_t)sample / 8;
    const size_t headroom = (size_t)(eighth < MAX_HEADROOM ? eighth : MAX_HEADROOM);
    return (void *)rr_align_down((uintptr_t)sample - headroom, ALIGNMENT);
}

void *rr_source_map_near(void *hint, size_t size)
{
    return size <= MAX_UNRESERVED ? rr_os_map_unreserved(hint, size) : rr_os_map_near(hint, size);
}

void *rr_source_map(void *hint, size_t size, bool replaced_malloc)
{
    static atomic_flag in_sbrk = ATOMIC_FLAG_INIT;
    static size_t taken; /* bytes taken from the break; protected by `in_sbrk` */
    void *start = NULL;
    if (RR_ARENA_SBRK && (replaced_malloc || rr_os_is_single_threaded())) {
        /* If another thread is in sbrk, map elsewhere, so as neither to wait nor to block the
         * break's growth. */
        if (atomic_flag_test_and_set_explicit(&in_sbrk, memory_order_acquire))
            return rr_source_map_near(first_hint(), size);
        start = size <= MAX_FROM_BREAK - taken ? rr_os_extend_break(size) : NULL;
        taken += start != NULL ? size : 0;
        atomic_flag_clear_explicit(&in_sbrk, memory_order_release);
    }
    return start != NULL ? start : rr_source_map_near(hint != NULL ? hint : first_hint(), size);
}
