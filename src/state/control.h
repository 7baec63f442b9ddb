/*
 * Which slot holds the last commit, and which may be written.  No call here waits, and each repairs
 * and reports the damage that it meets in a control word.
 *
 * A commit is named by 4 times its sequence number, plus its slot.  One store to the commit word
 * makes it the last.  A slot's stamp repeats the name of the commit that it holds, and is cleared
 * while the slot is written.  So it is a sequence lock for readers, and the stamps can rebuild the
 * commit word.
 *
 * The pin lets one reader at a time keep a slot from being written, after Chen and Burns:
 *
 *     none --reader--> wanted --reader or step--> the slot of the last commit --reader--> none
 *
 * A step answers `wanted` before it chooses a slot.  So a reader that is slow to answer its own
 * request cannot pin a slot that is being written.
 */
#ifndef RR_STATE_CONTROL_H
#define RR_STATE_CONTROL_H

#include "state/layout.h"

enum {
    RR_STATE_NO_SLOT = RR_STATE_SLOTS /* also the name of no commit */
};

RR_INLINE unsigned rr_commit_slot(uint64_t commit)
{
    return commit % (RR_STATE_NO_SLOT + 1);
}

/* Makes slot 0 the last commit. */
void rr_state_init_control(const struct rr_state *state);

/* Clears the pin and any unfinished commit.  No other call may be running. */
void rr_state_reset_control(const struct rr_state *state);

void rr_state_scrub_control(const struct rr_state *state);

/* RR_STATE_NO_SLOT if it is lost, which the caller reports. */
uint64_t rr_state_last_commit(const struct rr_state *state);

/* Whether the commit's slot holds it, and did during the caller's earlier loads. */
bool rr_state_holds(const struct rr_state *state, uint64_t commit);

/* For a scrub: whether the loss of this commit is news.  It is not from then on. */
bool rr_state_note_loss(const struct rr_state *state, uint64_t commit);

/* For the stepping thread. */

/* Names the commit after `last`, in the first free slot from `distance`, 1 or 2, places on. */
uint64_t rr_state_next_commit(const struct rr_state *state, uint64_t last, unsigned distance);

/* Clears the stamp ahead of writing; or gives false, if the slot is in use after all. */
bool rr_state_begin_write(const struct rr_state *state, unsigned slot);

void rr_state_publish(const struct rr_state *state, uint64_t commit);

/* For readers and scrubs. */

/* Pins the slot of the last commit; RR_STATE_NO_SLOT if another has the pin, or all is lost. */
unsigned rr_state_pin(const struct rr_state *state);

/* False if damage took the pin away meanwhile. */
bool rr_state_unpin(const struct rr_state *state, unsigned slot);

#endif
