/* Checking mode's table of blocks, by address. It is stored out of line, so that no stray write can
 * corrupt it and no invalid pointer need be dereferenced. The caller serialises calls. */
#ifndef RR_MALLOC_MODES_CHECKED_BLOCKS_H
#define RR_MALLOC_MODES_CHECKED_BLOCKS_H

#include "os/compiler.h"

typedef enum {
    RR_CHECKED_LIVE,
    RR_CHECKED_QUARANTINED, /* freed by the program, and in quarantine */
    RR_CHECKED_RELEASED     /* kept until the next rebuild, to report a late double free */
} rr_checked_state_t;

typedef struct {
    char *block; /* NULL in an empty slot */
    size_t size;
    size_t front; /* bytes before the block */
    uint8_t state;
} rr_checked_block_t;

/* An entry stays where it is until the next rr_checked_add. */
rr_checked_block_t *rr_checked_find(const void *block);

/* The entry for `block`, to be filled in; NULL if there is no memory. */
rr_checked_block_t *rr_checked_add(char *block);

/* The entry after `entry`, or the first after NULL; NULL at the end. */
rr_checked_block_t *rr_checked_next(rr_checked_block_t *entry);

#endif
