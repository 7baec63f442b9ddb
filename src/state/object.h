/* Finds the state of a handle. */
#ifndef RR_STATE_OBJECT_H
#define RR_STATE_OBJECT_H

#include "state/control.h"

/* 0, EINVAL, ESTALE or EBADMSG. It takes the heap's lock only if the handle is bad, or a word of
 * the descriptor has more than one flip. */
int rr_state_open(struct rr_state *state, rrmm_heap_t *heap, uint64_t handle);

/* Reports that the commit word is lost, and returns EBADMSG. */
int rr_state_report_lost(const struct rr_state *state);

#endif
