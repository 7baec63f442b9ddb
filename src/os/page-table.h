/* What the process's page tables say of its pages, and the advice that moving pages calls for. No
 * call allocates; any may change errno. */
#ifndef RR_OS_PAGE_TABLE_H
#define RR_OS_PAGE_TABLE_H

#include "os/compiler.h"

/* An entry of /proc/self/pagemap. */
#define RR_ENTRY_PRESENT   (UINT64_C(1) << 63)
#define RR_ENTRY_SWAPPED   (UINT64_C(1) << 62)
#define RR_ENTRY_SHARED    (UINT64_C(1) << 61) /* or of a file */
#define RR_ENTRY_WATCHED   (UINT64_C(1) << 57) /* not written since rr_uffd_watch */
#define RR_ENTRY_EXCLUSIVE (UINT64_C(1) << 56) /* mapped here alone */

/* 0 or an error. */
int rr_os_entries_open(int *fd);

/* Reads the entries of `count` pages. */
bool rr_os_entries_read(int fd, uintptr_t start, size_t count, uint64_t *entries);

/* Has the kernel treat pages as written, which ends what is left of their sharing after a fork. */
void rr_os_claim_pages(uintptr_t start, size_t size);

/* Makes any touch of the pages raise SIGSEGV. */
void rr_os_forbid(uintptr_t start, size_t size);

typedef enum {
    RR_CHILD_GETS_COPY,
    RR_CHILD_GETS_ZEROS, /* Linux 4.14 */
    RR_CHILD_GETS_NOTHING
} rr_heritage_t;

/* Says what the child of a fork finds in a range; false if the kernel refuses. */
bool rr_os_set_heritage(uintptr_t start, size_t size, rr_heritage_t heritage);

/* Private memory that takes RAM only as it is written, even under mlockall, and in small pages.
 * Neither a child nor a core dump gets it, since it may hold pages that the program has kept from
 * them. NULL if there is none. */
void *rr_os_map_sparse(size_t size);

/* Drops pages of such memory, though mlockall may have locked them since. */
void rr_os_drop_sparse(void *start, size_t size);

#endif
