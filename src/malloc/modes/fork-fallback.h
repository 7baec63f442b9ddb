/* The outermost engine, which serves calls without the others while a fork has the gate shut. */
#ifndef RR_MALLOC_MODES_FORK_FALLBACK_H
#define RR_MALLOC_MODES_FORK_FALLBACK_H

#include "malloc/base/engine.h"

const rr_engine_t *rr_fork_fallback_start(const rr_engine_t *inner);

/* Once the gate is open again: frees the blocks whose frees were put off. */
void rr_fork_fallback_free_deferred(void);

#endif
