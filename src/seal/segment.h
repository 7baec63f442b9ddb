/* The parts of a loaded ELF object that never change, and their repair in place. No call
 * allocates or locks. */
#ifndef RR_SEAL_SEGMENT_H
#define RR_SEAL_SEGMENT_H

#include "ecc/group.h"

#include <link.h>

typedef ElfW(Phdr) rr_elf_header_t;

struct rr_image {
    uintptr_t bias; /* of its addresses in memory from those in its headers */
    const rr_elf_header_t *headers;
    size_t count;
};

struct rr_segment {
    uintptr_t start;
    size_t size;
    bool is_code;
};

/* Whether a header describes code, constants or relocated read-only data, and where. */
bool rr_segment_of(const struct rr_image *image, size_t header, struct rr_segment *segment);

struct rr_segment_repairer {
    uintptr_t start; /* of the group in the segment; its `data` may be a copy */
    bool is_code;
    bool was_traced; /* the process, when it was sealed */
    void (*report)(void *context, const void *address, enum rr_group_result result);
    void *context;
};

/* rr_group_repair, but it never puts back a breakpoint that was there when the code was sealed:
 * without its debugger, that would kill the program. The check data is updated instead. */
enum rr_group_result rr_segment_repair(const struct rr_group *group, unsigned stripe,
                                       const struct rr_segment_repairer *repairer);

#endif
