/* Decides which clean pages to fault in ahead of their use. Every call but rr_prefault_now needs
 * the lock of the pages. */
#ifndef RR_MALLOC_ARENA_PREFAULT_H
#define RR_MALLOC_ARENA_PREFAULT_H

#include "malloc/arena/run.h"

/* What is known of how new memory will be used. */
typedef enum {
    /* As the program has lately used blocks of that kind; calloc's are far more often sparse. */
    RR_USE_MALLOC,
    RR_USE_CALLOC,
    RR_USE_SPARSE, /* much of it may never be touched */
    RR_USE_DENSE   /* all of it, soon */
} rr_use_t;

/* Pages to fault in, but for one. */
typedef struct {
    char *start, *end, *skipped;
} rr_prefault_t;

/* For clean pages from `start` to the end of `run`, which has just taken them. */
rr_prefault_t rr_prefault_plan(const rr_run_t *run, char *start, rr_use_t use);

/* Carries a plan out. It takes a while, so it is for after the lock is dropped. */
void rr_prefault_now(const rr_prefault_t *plan);

/* Whether this much memory can be expected to be touched all over. */
bool rr_prefault_expects_dense(rr_use_t use, size_t size);

/* Notes a range that needs no help, and tells nothing of use: it has huge pages. */
void rr_prefault_exempt(char *start, size_t size);

/* Forgets what is resident, after a purge. */
void rr_prefault_forget(const char *start, size_t size);

#endif
