/* The heap profiler's life in a process, and its files. */
#ifndef RR_MALLOC_MODES_PROFILE_PROFILE_H
#define RR_MALLOC_MODES_PROFILE_PROFILE_H

#include "malloc/base/engine.h"

typedef struct {
    const char *name; /* has no NUL */
    size_t name_length, rate;
    int signal;       /* or 0 */
    unsigned process; /* the one whose file has no id in its name, or 0 */
    bool fast;        /* threads use the fast paths */
} rr_profile_settings_t;

/* Once, before the first block, and only with a name or a signal. Gives `inner` itself after saying
 * why there can be no profile. */
const rr_engine_t *rr_profile_start(const rr_engine_t *inner,
                                    const rr_profile_settings_t *settings);

/* Without a profile, the first gives ENOTSUP and the others do nothing. */

/* rrmm_profile_write, for this copy of the allocator. */
int rr_profile_write(const char *path);

/* In the child. */
void rr_profile_after_fork(void);

void rr_profile_at_exit(void);

#endif
