/* Every system call that maps, unmaps, moves, purges or faults in the memory of blocks, in one
 * place. Addresses and sizes are multiples of the system's page. The caller has exclusive use of
 * the range and holds neither the arena's nor an owner's lock, and no call changes errno.
 *
 * Unless the program wants huge pages everywhere, all this memory is MADV_NOHUGEPAGE, so that a
 * write does not fault in a whole huge page, and khugepaged does not make purged pages resident
 * again. */
#ifndef RR_MALLOC_ARENA_BACKING_H
#define RR_MALLOC_ARENA_BACKING_H

#include "os/compiler.h"

/* Zeroed memory for the arena, at `hint` if that can be done; or NULL. The program break may be
 * used only if `at_top`. */
char *rr_backing_map_arena(char *hint, size_t size, bool at_top);

/* Zeroed memory for one block, or NULL. */
char *rr_backing_map_block(size_t size, size_t alignment);

/* Resizes what rr_backing_map_block gave, moving it only if `may_move`. NULL leaves it alone. */
char *rr_backing_remap(char *start, size_t size, size_t new_size, bool may_move);

/* False if the kernel refuses. */
bool rr_backing_unmap(char *start, size_t size);

/* Returns the pages to the kernel, even from within a huge page, and keeps the range mapped. True
 * if they now read as zero. */
bool rr_backing_purge(char *start, size_t size);

/* Prefaults pages. */
void rr_backing_populate(char *start, size_t size);

/* The same for RR_HUGE_PAGE aligned bytes of the arena, as one huge page if the system allows. */
void rr_backing_make_huge(char *start);

#endif
