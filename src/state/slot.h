/*
 * The bytes of a slot: writing, reading and repairing them, and their digest.
 *
 * A repair is a plain store, so only a caller that knows that the slot is not being written may
 * make one: the stepping thread, or the holder of the pin. Those two may repair at the same time,
 * and then store the same bytes.
 */
#ifndef RR_STATE_SLOT_H
#define RR_STATE_SLOT_H

#include "state/layout.h"

/* A 64-bit sum over the check words that these bytes would have. Up to three flips or a burst of
 * 32 bits within a line always change it. */
uint64_t rr_state_digest(const void *bytes, size_t size);

/* Zeros if `from` is NULL. */
void rr_state_write(const struct rr_state *state, unsigned slot, const void *from);

/* Checks and repairs a slot, and returns the digest of what it holds; false if a line is lost. */
bool rr_state_verify(const struct rr_state *state, unsigned slot, uint64_t *digest);

/* Copies out a range. With `repair`, false means a lost line, which it has reported; without, any
 * line that is not valid. */
bool rr_state_copy_out(const struct rr_state *state, unsigned slot, size_t offset, void *to,
                       size_t length, bool repair);

/* The first line from `line` on that is not valid, or `end`. */
size_t rr_state_scan(const struct rr_state *state, unsigned slot, size_t line, size_t end);

/* A private copy of a line. */
struct rr_line {
    uint8_t data[RR_CRC_LINE], check[RR_CRC_CHECK];
};

/* Copies out a line, and repairs and reports any damage. A line that it finds valid counts as
 * RRMM_FAULT_CORRECTED, and the caller reports one that is RRMM_FAULT_UNCORRECTABLE. */
rrmm_fault_outcome_t rr_state_repair(const struct rr_state *state, unsigned slot, size_t line,
                                     struct rr_line *copy);

#endif
