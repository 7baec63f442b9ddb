/* Start-up, fork and exit handling. */
#ifndef RR_MALLOC_PROCESS_H
#define RR_MALLOC_PROCESS_H

#include "malloc/base/engine.h"

extern RR_HIDDEN const rr_engine_t *_Atomic rr_chosen_engine;

/* Starts the allocator, unless it has started. Reads the options from `environment`, or from
 * environ if that is NULL. */
RR_COLD const rr_engine_t *rr_process_start(char *const *environment);

RR_INLINE const rr_engine_t *rr_engine(void)
{
    /* Acquire: pairs with the store in rr_process_start. */
    const rr_engine_t *engine = atomic_load_explicit(&rr_chosen_engine, memory_order_acquire);
    return RR_LIKELY(engine != NULL) ? engine : rr_process_start(NULL);
}

/* Whether the options ask for protection. */
bool rr_process_is_protected(void);

#endif
