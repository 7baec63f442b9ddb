/* Protection of a program that was never written for it. One thread, the keeper, seals the
 * program's code and constants, and puts idle pages of blocks at rest:
 *
 *     awake --- marked ---> watched --- not written for a while: moved aside, sealed ---> resting
 *       ^                      |                                                             |
 *       '------ written -------'<------------- touched: checked, repaired, moved back -------'
 *
 * All that is known of pages belongs to the keeper, which takes no lock while pages rest and
 * touches no block. So it never waits for a thread of the program, and any of them may wait for it:
 * holding any lock, in a signal handler, or in a system call.
 *
 * This header is the program's side. No call allocates or changes errno. */
#ifndef RR_MALLOC_PROTECT_PROTECT_H
#define RR_MALLOC_PROTECT_PROTECT_H

#include "os/compiler.h"

#include <rrmm/malloc.h>

typedef struct {
    bool rest; /* whether blocks are put at rest */
    unsigned cpu_percent, idle_ms;
    bool (*scrub)(size_t bytes); /* NULL, or a step through a heap; true at the end of a pass */
} rr_protect_settings_t;

/* Called once, before any block is mapped. Ends the process, with the reason and the remedy, if it
 * cannot do all that is asked. */
void rr_protect_start(const rr_protect_settings_t *settings);

/* The calls below do nothing if it has not been started. */

/* Tells of memory for blocks that has just been mapped. */
void rr_protect_adopt(const void *start, size_t size);

/* Comes before such memory is unmapped, or before it is remapped if `keep`: its pages are then
 * brought back first. Purging needs no call. */
void rr_protect_disown(const void *start, size_t size, bool keep);

/* Brings every page back, and holds the keeper still until the call that follows the fork. No call
 * may be inside the engines at either. */
void rr_protect_before_fork(void);
void rr_protect_after_fork(bool in_child);

/* Adds to statistics that an engine has filled. */
void rr_protect_measure(rrmm_stats_t *stats);

#endif
