/* The engine that samples blocks for the heap profile. */
#ifndef RR_MALLOC_MODES_PROFILE_SAMPLING_H
#define RR_MALLOC_MODES_PROFILE_SAMPLING_H

#include "malloc/base/engine.h"

/* Call it once, before the first allocation; NULL if there is no memory. `rate` is the mean of the
 * bytes between samples, and `fast` tells whether threads use the fast paths. `at_failure` is
 * called, with no lock held, for each request that `inner` refuses. */
const rr_engine_t *rr_sampling_start(const rr_engine_t *inner, size_t rate, bool fast,
                                     void (*at_failure)(void));

/* Reseeds the generator, so that a fork's child does not repeat its parent's samples. */
void rr_sampling_reseed(void);

#endif
