/* The heap profile as text that both pprof programs read. */
#ifndef RR_MALLOC_MODES_PROFILE_PPROF_FORMAT_H
#define RR_MALLOC_MODES_PROFILE_PPROF_FORMAT_H

#include "os/text.h"

#include <limits.h>

/* Takes no lock, so a signal handler may call it. */
void rr_pprof_put(rr_text_t *text, char scratch[PATH_MAX]);

#endif
