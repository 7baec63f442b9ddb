/* The heap profiler's start-up, fork and exit handling, and its output files. */
#ifndef RR_MALLOC_MODES_PROFILE_PROFILE_H
#define RR_MALLOC_MODES_PROFILE_PROFILE_H

#include "malloc/base/engine.h"

typedef struct {
    const char *name; /* has no NUL */
    size_t name_length, rate;
    int signal;       /* or 0 */
    unsigned process; /* the PID that is left out of the file name, or 0 */
    bool fast;        /* threads use the fast paths */
} rr_profile_settings_t;

/* Call it once, before the first allocation, and only if a name or a signal is set. If profiling is
 * impossible, it prints why and returns `inner`. */
const rr_engine_t *rr_profile_start(const rr_engine_t *inner,
                                    const rr_profile_settings_t *settings);

/* Without a profile, the first returns ENOTSUP and the others do nothing. */

/* rrmm_profile_write, for this copy of the allocator. */
int rr_profile_write(const char *path);

/* In the child. */
void rr_profile_after_fork(void);

void rr_profile_at_exit(void);

#endif
