/* The bytes of a held target that a fault may hit, numbered so that one can be drawn evenly.
 *
 *     memory    |books|  plain  |books|      free      |books|  safe   |books|
 *     numbers   0     1         2     3                3     4         5     6
 */
#ifndef RR_INJECT_SURVEY_H
#define RR_INJECT_SURVEY_H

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
    RR_USE_REST, /* the pages of that kind that are armed; they are RR_USE_MALLOC unless wanted */
    RR_USES
} rr_use_t;

typedef struct {
    uintptr_t start, end;
    uintptr_t area;  /* the start of its heap or mapping, beyond which no fault reaches */
    uint64_t number; /* of its first byte */
    rr_use_t use;
} rr_extent_t;

/* Start one zeroed but for the first two members. */
typedef struct {
    bool wanted[RR_USES];
    bool spare_checks;    /* of a safe object, take the first plane only */
    rr_extent_t *extents; /* those of one area are together, and in address order */
    size_t count, room;
    uint64_t bytes;
    bool met_broken; /* at some time, a heap that could not be walked */
} rr_survey_t;

static inline void rr_survey_clear(rr_survey_t *survey)
{
    survey->count = 0;
    survey->bytes = 0;
}

/* Adds the bytes, if their use is wanted. */
void rr_survey_note(rr_survey_t *survey, uintptr_t start, uintptr_t end, uintptr_t area,
                    rr_use_t use);

/* Adds the private, resident memory between two page boundaries. Linear in the size of the mappings
 * there. */
void rr_survey_process(rr_survey_t *survey, const rr_target_t *target, uintptr_t from,
                       uintptr_t to);

/* Adds candidate `index`, just probed, if it is a heap. Linear in the number of its blocks. */
void rr_survey_heap(rr_survey_t *survey, const rr_target_t *target, const rr_finder_t *finder,
                    size_t index);

/* The extent that holds byte `number`, which is less than `bytes`. */
const rr_extent_t *rr_survey_find(const rr_survey_t *survey, uint64_t number);

/* The extent that holds the address, or NULL. Linear in the number of extents. */
const rr_extent_t *rr_survey_find_address(const rr_survey_t *survey, uintptr_t address);

#endif
