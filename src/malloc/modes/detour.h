/* The outermost engine, which leads calls round the others while a fork has the gate shut. */
#ifndef RR_MALLOC_MODES_DETOUR_H
#define RR_MALLOC_MODES_DETOUR_H

#include "malloc/base/engine.h"

const rr_engine_t *rr_detour_start(const rr_engine_t *inner);

/* Once the gate is open again: frees the blocks whose frees were put off. */
void rr_detour_catch_up(void);

#endif
