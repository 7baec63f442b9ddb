/* The residency policy: what to prefault and what to purge. It makes no system call. It returns a
 * plan of bounded size, which the caller carries out after unlocking. Every call needs the arena
 * lock. */
#ifndef RR_MALLOC_ARENA_RESIDENCY_H
#define RR_MALLOC_ARENA_RESIDENCY_H

#include "malloc/arena/run.h"

enum {
    RR_PLAN_RUNS = 64,
    RR_PLAN_SPANS = 32,
    RR_PLAN_BYTES = 36 << 20 /* the most that a plan holds, and that a call purges in all */
};

typedef struct {
    size_t run_count, span_count;
    rr_run_t *runs[RR_PLAN_RUNS];   /* to purge; they are busy, and belong to the caller */
    rr_run_t *spans[RR_PLAN_SPANS]; /* purge their free pages, if they are still spans */
    unsigned skip_events;           /* skip a span that has any of these events */
    bool more_forced;               /* a forced purge needs another plan */
} rr_purge_plan_t;

/* Whether there may be something to purge. It may be read without the lock. Relaxed: a call that
 * sees a stale value leaves the work to the next. */
extern RR_HIDDEN _Atomic bool rr_purge_due;

/* How many bytes to prefault for spans, when no resident run fits one of `size` bytes: 0, at least
 * `size`, or exactly RR_HUGE_PAGE for a huge page. */
size_t rr_residency_prefault_size(size_t size);

/* After pages were allocated, `clean` bytes of which will need page faults. */
void rr_residency_after_alloc(size_t clean);

/* After `pages` bytes were freed to the arena, and `blocks` bytes to spans. */
void rr_residency_after_free(size_t pages, size_t blocks);

/* After `size` bytes were purged. */
void rr_residency_after_purge(size_t size);

/* After a block got a mapping of `size` bytes, which dirty pages could not serve. */
void rr_residency_after_mapping(size_t size);

/* Makes the next plans purge every free page, in spans too. */
void rr_residency_force_purge(void);

/* `now` is in milliseconds, and `span_free_bytes` is the bytes of all free blocks in spans. */
void rr_residency_plan(rr_purge_plan_t *plan, uint64_t now, size_t span_free_bytes);

#endif
