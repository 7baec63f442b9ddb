/* The outermost engine, which serves calls itself while a fork has the gate closed. */
#ifndef RR_MALLOC_MODES_FORK_FALLBACK_H
#define RR_MALLOC_MODES_FORK_FALLBACK_H

#include "malloc/base/engine.h"

const rr_engine_t *rr_fork_fallback_start(const rr_engine_t *inner);

/* Carries out the deferred frees, if the gate is open. */
void rr_fork_fallback_free_deferred(void);

#endif
