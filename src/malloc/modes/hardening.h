/* harden=1: the default engine, but it aborts on a free of anything but a block in use. */
#ifndef RR_MALLOC_MODES_HARDENING_H
#define RR_MALLOC_MODES_HARDENING_H

#include "malloc/base/engine.h"

/* Call it once, before the first allocation. Returns the engine to use in place of rr_tiers. */
const rr_engine_t *rr_hardening_start(void);

#endif
