/* The one policy for what is resident. It makes no system call: it names a bounded amount of work,
 * which the caller does after unlocking. Every call needs the lock of the pages. */
#ifndef RR_MALLOC_ARENA_RESIDENCY_H
#define RR_MALLOC_ARENA_RESIDENCY_H

#include "malloc/arena/run.h"

enum {
    RR_PLAN_RUNS = 64,
    RR_PLAN_SPANS = 32
};

typedef struct {
    size_t run_count, span_count;
    rr_run_t *runs[RR_PLAN_RUNS];   /* to purge; they are busy, and the caller's */
    rr_run_t *spans[RR_PLAN_SPANS]; /* whose free pages to purge, if they are still spans */
    unsigned skip_events;           /* but for those with one of these events */
    bool more_forced;               /* what was demanded needs another plan */
} rr_purge_plan_t;

/* Whether there is reason for a plan. It may be read without the lock. Relaxed: a call that misses
 * it leaves the work to the next. */
extern RR_HIDDEN _Atomic bool rr_purge_due;

/* How many bytes to fault in for spans, now that one of `size` finds no resident room: 0, at least
 * `size`, or exactly RR_HUGE_PAGE for a huge page. */
size_t rr_residency_prefault_size(size_t size);

/* After pages were handed out, `clean` bytes of which have to be faulted in. */
void rr_residency_after_alloc(size_t clean);

/* After `pages` bytes came back to the arena, and `blocks` bytes to spans. */
void rr_residency_after_free(size_t pages, size_t blocks);

/* After `size` bytes were purged. */
void rr_residency_after_purge(size_t size);

/* After a block got a mapping of `size` bytes, which idle pages could not serve. */
void rr_residency_after_mapping(size_t size);

/* Makes the next plans purge every free page, in spans too. */
void rr_residency_force_purge(void);

/* `now` is in milliseconds, and `span_free_bytes` is the bytes of all free blocks in spans. */
void rr_residency_plan(rr_purge_plan_t *plan, uint64_t now, size_t span_free_bytes);

#endif
