/* Where malloc's arena comes from: the program break, or mappings placed one after another. */
#include "os/arena.h"

#include "os/alone.h"
#include "os/memory.h"

#include <errno.h>
#include <unistd.h>

#define ALIGNMENT    (2 * RR_MIB)        /* of a huge page */
#define MAX_HEADROOM (UINT64_C(1) << 37) /* 128 GiB */

static void *from_break(size_t size)
{
    const size_t page = rr_os_page_size();
    const uintptr_t now = (uintptr_t)sbrk(0);
    const size_t total = rr_align_up(now, page) - now + size;
    if (now == UINTPTR_MAX || total > INTPTR_MAX)
        return NULL;
    const uintptr_t got = (uintptr_t)sbrk((intptr_t)total);
    /* The program may have moved the break meanwhile, and only whole new pages are zero. */
    if (got == UINTPTR_MAX || rr_align_up(got, page) + size > got + total)
        return NULL;
    return (void *)rr_align_up(got, page);
}

/* The kernel fills addresses downwards, so an arena far below its choices has room to grow upwards
 * in one piece, with nothing reserved. It is as random as they are. */
static void *first_wish(void)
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

void *rr_os_arena_map(void *wish, size_t size, bool replaced_malloc)
{
    const int saved = errno;
    void *start = RR_ARENA_SBRK && (replaced_malloc || rr_os_is_alone()) ? from_break(size) : NULL;
    errno = saved;
    return start != NULL ? start : rr_os_map_near(wish != NULL ? wish : first_wish(), size);
}
