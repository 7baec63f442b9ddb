/*
 * The client side of --protect: the only part that runs inside the protected program.
 *
 *     program                                   monitor, one for the process tree
 *     at start, and in the child of a fork:
 *       open userfaultfd, mem, pagemap   --->   learns which pages are written
 *       send them, and close them               checks the others, and repairs them
 *     rrmm_stats reads the mailbox       <---   writes its metrics there
 *
 * The program keeps no thread and no descriptor, and runs on if the monitor ends. No call allocates
 * or changes errno.
 */
#ifndef RR_PROTECT_CLIENT_H
#define RR_PROTECT_CLIENT_H

#include "protect/protocol.h"
#include "protect/settings.h"

/* For the first process of a tree: starts its monitor, and fills in `settings->tree`. If protection
 * cannot work here, it ends the process with the cause and a remedy. */
void rr_protect_open_tree(rr_protect_settings_t *settings);

/* Called once. The first process of a tree does the above, and adds the tree to RRMM_OPTIONS in
 * `environment`. A descendant that cannot register prints a warning and continues. `heap` is
 * real-time malloc's. */
void rr_protect_start(const rr_protect_settings_t *settings, char **environment, const void *heap);

/* The calls below do nothing unless rr_protect_start has been called. */

void rr_protect_in_child(void);

/* Whether this process has registered with a monitor. */
bool rr_protect_is_on(void);

/* Call it before the program enables a userfaultfd of its own. */
void rr_protect_announce_userfaultfd(void);

/* Asks the monitor to stop tracking a range; a size of 0 means all memory, permanently. False if it
 * has not answered within five seconds. Call it only while protection is on. */
bool rr_protect_release(uint64_t start, uint64_t size);

/* A count that rises when the real-time heap has damage that only its own scrub can repair. */
const _Atomic uint32_t *rr_protect_scrub_requests(void);

/* What the monitor last reported, with nothing covered if that was over five seconds ago. */
rr_summary_t rr_protect_summary(void);

#endif
