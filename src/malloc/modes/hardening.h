/* harden=1: the usual engine, stopping any free of what the program does not hold. */
#ifndef RR_MALLOC_MODES_HARDENING_H
#define RR_MALLOC_MODES_HARDENING_H

#include "malloc/base/engine.h"

/* Once, before the first block. Gives the engine to use in place of rr_tiers. */
const rr_engine_t *rr_hardening_start(void);

#endif
