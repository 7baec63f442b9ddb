/* The system calls on the memory of blocks. */
#include "malloc/arena/backing.h"

#include "malloc/arena/pagemap.h"
#include "malloc/arena/source.h"
#include "malloc/arena/tuning.h"
#include "malloc/base/drop-in.h"
#include "os/memory.h"

static char *with_huge_advice(char *start, size_t size)
{
    if (start != NULL)
        rr_os_advise_huge(start, size, rr_tuning.huge_all);
    return start;
}

char *rr_backing_map_arena(char *hint, size_t size, bool at_top)
{
    return with_huge_advice(at_top ? rr_source_map(hint, size, rr_has_drop_in())
                                   : rr_source_map_near(hint, size),
                            size);
}

char *rr_backing_map_block(size_t size, size_t alignment)
{
    return with_huge_advice(rr_os_map_aligned(size, alignment), size);
}

char *rr_backing_remap(char *start, size_t size, size_t new_size, bool may_move)
{
    return rr_os_remap(start, size, new_size, may_move);
}

bool rr_backing_unmap(char *start, size_t size)
{
    return rr_os_unmap(start, size);
}

/* Splits a huge page that straddles `edge`, an end of the range to purge. `page` is the range's
 * page at that end. */
static void split_huge_page_at(const char *edge, char *page)
{
    if (rr_map_splits_huge_page(edge) && rr_os_split_huge(page))
        rr_map_set_huge(edge, false);
}

bool rr_backing_purge(char *start, size_t size)
{
    split_huge_page_at(start, start);
    split_huge_page_at(start + size, start + size - rr_os_page_size());
    if (!rr_os_purge(start, size))
        return false;
    for (size_t at = -(uintptr_t)start % RR_HUGE_PAGE; at + RR_HUGE_PAGE <= size;
         at += RR_HUGE_PAGE)
        rr_map_set_huge(start + at, false);
    return true;
}

void rr_backing_populate(char *start, size_t size)
{
    rr_os_populate(start, size);
}

/* Uses a page fault, which unlike MADV_COLLAPSE obeys the system's settings. The huge page stays
 * after the advice is withdrawn. */
void rr_backing_make_huge(char *start)
{
    rr_os_advise_huge(start, RR_HUGE_PAGE, true);
    *(volatile char *)start = 0;
    rr_os_advise_huge(start, RR_HUGE_PAGE, false);
    rr_os_populate(start, RR_HUGE_PAGE); /* in case the fault gave a small page */
    rr_map_set_huge(start, true);
}
