/* Takes pages from one state to another. Which pages, and when, is for the callers to say. */
#ifndef RR_MALLOC_PROTECT_MOVES_H
#define RR_MALLOC_PROTECT_MOVES_H

#include "malloc/protect/regions.h"

/* Registers those of the pages that are not yet, as far as the kernel allows. */
void rr_moves_register(rr_pages_t pages);

/* Unregisters pages of which none rests or is lost. */
void rr_moves_release(rr_pages_t pages);

/* Puts watched pages at rest, in an open shadow. Those that cannot move, being pinned for I/O,
 * locked or not writable, stay watched. False if an event is on its way, and the rest must be tried
 * later. */
bool rr_moves_rest(rr_pages_t pages);

/* Checks those of the pages that rest, and brings home those that are sound. False if some must be
 * tried again, after the next event has been read. */
bool rr_moves_wake(rr_pages_t pages);

/* Gives those of the pages that rest, checked, to the memory at `to`, which is registered with
 * `fd`; there a lost page raises SIGBUS. Their states stay. False as for rr_moves_wake. */
bool rr_moves_copy(rr_pages_t pages, int fd, uintptr_t to);

/* Leaves it to the kernel to refuse the lost pages, so that they can be unregistered. False as for
 * rr_moves_wake. */
bool rr_moves_poison(rr_pages_t pages);

/* Forgets what the pages held. */
void rr_moves_discard(rr_pages_t pages);

#endif
