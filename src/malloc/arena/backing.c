/* The system calls on the memory of blocks. */
#include "malloc/arena/backing.h"

#include "malloc/base/drop-in.h"
#include "os/arena.h"
#include "os/memory.h"

char *rr_backing_map_arena(char *wish, size_t size, bool at_top)
{
    return at_top ? rr_os_arena_map(wish, size, rr_has_drop_in()) : rr_os_map_near(wish, size);
}

char *rr_backing_map_block(size_t size, size_t alignment)
{
    return rr_os_map_aligned(size, alignment);
}

char *rr_backing_remap(char *start, size_t size, size_t new_size, bool may_move)
{
    return rr_os_remap(start, size, new_size, may_move);
}

bool rr_backing_unmap(char *start, size_t size)
{
    return rr_os_unmap(start, size);
}

bool rr_backing_purge(char *start, size_t size)
{
    return rr_os_purge(start, size);
}

void rr_backing_populate(char *start, size_t size)
{
    rr_os_populate(start, size);
}
