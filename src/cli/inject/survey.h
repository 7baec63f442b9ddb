/* The bytes of a held target's heaps that are in use, numbered so that one can be drawn evenly.
 *
 *     memory    |books|  plain  |books|      free      |books|  safe   |books|
 *     numbers   0     1         2     3                3     4         5     6
 */
#ifndef RR_INJECT_SURVEY_H
#define RR_INJECT_SURVEY_H

#include "cli/inject/finder.h"

typedef enum {
    RR_USE_BOOKKEEPING,
    RR_USE_PLAIN,
    RR_USE_SAFE,
    RR_USES
} rr_use_t;

typedef struct {
    uintptr_t start, end, heap;
    uint64_t number; /* of its first byte */
    rr_use_t use;
} rr_extent_t;

/* Start one zeroed but for the first two members. */
typedef struct {
    bool wanted[RR_USES];
    bool spare_checks;    /* of a safe object, take the first plane only */
    rr_extent_t *extents; /* those of one heap are together, and in address order */
    size_t count, room;
    uint64_t bytes;
    bool met_broken; /* at some time, a heap that could not be walked */
} rr_survey_t;

static inline void rr_survey_clear(rr_survey_t *survey)
{
    survey->count = 0;
    survey->bytes = 0;
}

/* Adds candidate `index`, just probed, if it is a heap. Linear in the number of its blocks. */
void rr_survey_add(rr_survey_t *survey, const rr_target_t *target, const rr_finder_t *finder,
                   size_t index);

/* The extent that holds byte `number`, which is less than `bytes`. */
const rr_extent_t *rr_survey_find(const rr_survey_t *survey, uint64_t number);

#endif
