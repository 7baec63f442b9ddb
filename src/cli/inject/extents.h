/* The bytes of a stopped target that a fault may hit, numbered so that one can be drawn uniformly.
 * "meta" is the heap's bookkeeping.
 *
 *     memory    | meta |  plain  | meta |      free      | meta |  safe   | meta |
 *     numbers   0      1         2      3                3      4         5      6
 */
#ifndef RR_INJECT_EXTENTS_H
#define RR_INJECT_EXTENTS_H

#include "cli/inject/finder.h"

typedef enum {
    /* In a heap. */
    RR_USE_BOOKKEEPING,
    RR_USE_PLAIN,
    RR_USE_SAFE,
    /* Anywhere. */
    RR_USE_CODE,
    RR_USE_STACK,
    RR_USE_DATA,
    RR_USE_MALLOC,
    RR_USE_REST, /* write-protected malloc pages; RR_USE_MALLOC unless this is wanted */
    RR_USES
} rr_use_t;

typedef struct {
    uintptr_t start, end;
    uintptr_t area;  /* the start of its heap or mapping, beyond which no fault reaches */
    uint64_t number; /* of its first byte */
    rr_use_t use;
} rr_extent_t;

/* Set the first two members, and zero the rest. */
typedef struct {
    bool wanted[RR_USES];
    bool contents_only;   /* of a safe object, list only the data, and not its check bits */
    rr_extent_t *extents; /* those of one area are together, and in address order */
    size_t count, capacity;
    uint64_t bytes;
    bool found_broken_heap; /* some heap could not be walked */
} rr_extent_list_t;

static inline void rr_extent_list_clear(rr_extent_list_t *list)
{
    list->count = 0;
    list->bytes = 0;
}

/* Adds the bytes, if their use is wanted. */
void rr_extent_list_add(rr_extent_list_t *list, uintptr_t start, uintptr_t end, uintptr_t area,
                        rr_use_t use);

/* Adds the private, resident memory between two page boundaries. Linear in the size of the mappings
 * there. */
void rr_extent_list_add_process(rr_extent_list_t *list, const rr_target_t *target, uintptr_t from,
                                uintptr_t to);

/* Adds candidate `index`, just probed, if it is a heap. Linear in the number of its blocks. */
void rr_extent_list_add_heap(rr_extent_list_t *list, const rr_target_t *target,
                             const rr_finder_t *finder, size_t index);

/* The extent that holds byte `number`, which is less than `bytes`. */
const rr_extent_t *rr_extent_list_find(const rr_extent_list_t *list, uint64_t number);

/* The extent that holds the address, or NULL. Linear in the number of extents. */
const rr_extent_t *rr_extent_list_find_address(const rr_extent_list_t *list, uintptr_t address);

#endif
