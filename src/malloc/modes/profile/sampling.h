/* The engine that picks blocks for the heap profile. */
#ifndef RR_MALLOC_MODES_PROFILE_SAMPLING_H
#define RR_MALLOC_MODES_PROFILE_SAMPLING_H

#include "malloc/base/engine.h"

/* Once, before the first block; NULL if there is no memory. `rate` is the mean of the bytes between
 * samples, and `fast` tells whether threads use the fast paths. `at_failure` is called, with no
 * lock held, for each request that `inner` refuses. */
const rr_engine_t *rr_sampling_start(const rr_engine_t *inner, size_t rate, bool fast,
                                     void (*at_failure)(void));

/* Makes the random numbers of a fork's child its own. */
void rr_sampling_reseed(void);

#endif
