/* Where malloc's arena comes from: the program break, or mappings placed one after another. */
#include "malloc/arena/placement.h"

#include "os/memory.h"
#include "os/single-threaded.h"

#define ALIGNMENT    (2 * RR_MIB)        /* of a huge page */
#define MAX_HEADROOM (UINT64_C(1) << 37) /* 128 GiB */

/* The kernel joins the arena's parts into one mapping, and refuses to fork a process with a mapping
 * that counts for more than RAM and swap, however little of it is used. So the usual parts are not
 * counted, and the break, which always is, gives only so much. A large part is, to be refused if it
 * is beyond hope. */
#define MOST_UNRESERVED (256 * RR_MIB)
#define MOST_FROM_BREAK (512 * RR_MIB)

/* The kernel fills addresses downwards, so an arena far below its choices has room to grow upwards
 * in one piece, with nothing reserved. It is as random as they are. */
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

void *rr_placement_map_near(void *hint, size_t size)
{
    return size <= MOST_UNRESERVED ? rr_os_map_unreserved(hint, size) : rr_os_map_near(hint, size);
}

void *rr_placement_map(void *hint, size_t size, bool replaced_malloc)
{
    static atomic_flag in_sbrk = ATOMIC_FLAG_INIT;
    static size_t taken; /* from the break; `in_sbrk` guards it as a lock would */
    void *start = NULL;
    if (RR_ARENA_SBRK && (replaced_malloc || rr_os_is_single_threaded())) {
        /* A thread that finds the break in use does not wait, and does not map in its way. */
        if (atomic_flag_test_and_set_explicit(&in_sbrk, memory_order_acquire))
            return rr_placement_map_near(first_hint(), size);
        start = size <= MOST_FROM_BREAK - taken ? rr_os_extend_break(size) : NULL;
        taken += start != NULL ? size : 0;
        atomic_flag_clear_explicit(&in_sbrk, memory_order_release);
    }
    return start != NULL ? start : rr_placement_map_near(hint != NULL ? hint : first_hint(), size);
}
