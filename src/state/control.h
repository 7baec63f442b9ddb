/*
 * Which slot holds the last commit, and which may be written. No call here waits, and each repairs
 * and reports the damage that it meets in a control word.
 *
 * A commit's ID is 4 times its sequence number, plus its slot. One store of the ID to the commit
 * word makes it the last commit. Each slot has a version word, which holds the ID of the commit in
 * the slot, and is cleared while the slot is written. So it is a sequence lock for readers, and the
 * versions can rebuild the commit word.
 *
 * The pin lets one reader at a time keep a slot from being written, after Chen and Burns:
 *
 *     none --reader--> wanted --reader or step--> the slot of the last commit --reader--> none
 *
 * A step resolves `wanted` to the last commit's slot before it chooses a slot to write. So a reader
 * that is delayed after its request cannot pin a slot that is being written.
 */
#ifndef RR_STATE_CONTROL_H
#define RR_STATE_CONTROL_H

#include "state/layout.h"

enum {
    RR_STATE_NO_SLOT = RR_STATE_SLOTS /* also the commit ID that means none */
};

RR_INLINE unsigned rr_commit_slot(uint64_t commit)
{
    return commit % (RR_STATE_NO_SLOT + 1);
}

/* Makes slot 0 the last commit. */
void rr_state_init_control(const struct rr_state *state);

/* Clears the pin and any unfinished commit. No other call may be running. */
void rr_state_reset_control(const struct rr_state *state);

void rr_state_scrub_control(const struct rr_state *state);

/* RR_STATE_NO_SLOT if it is lost, which the caller reports. */
uint64_t rr_state_last_commit(const struct rr_state *state);

/* Whether the commit's slot holds it, and did during the caller's earlier loads. */
bool rr_state_holds(const struct rr_state *state, uint64_t commit);

/* For a scrub: records the loss of this commit, and returns whether it is the first report. */
bool rr_state_note_loss(const struct rr_state *state, uint64_t commit);

/* For the stepping thread. */

/* The ID of the commit after `last`. Its slot is `distance`, 1 or 2, after that of `last`; or the
 * other free slot, if that one is pinned. */
uint64_t rr_state_next_commit(const struct rr_state *state, uint64_t last, unsigned distance);

/* Clears the slot's version before writing; or returns false, if the slot is in use after all. */
bool rr_state_begin_write(const struct rr_state *state, unsigned slot);

void rr_state_publish(const struct rr_state *state, uint64_t commit);

/* For readers and scrubs. */

/* Pins the slot of the last commit; RR_STATE_NO_SLOT if another thread has the pin, or the commit
 * word is lost. */
unsigned rr_state_pin(const struct rr_state *state);

/* False if damage cleared the pin meanwhile. */
bool rr_state_unpin(const struct rr_state *state, unsigned slot);

#endif
