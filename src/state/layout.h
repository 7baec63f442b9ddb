/*
 * A state is a raw object of a heap (safe/raw.h), with three slots under the crc code:
 *
 *     | control words | gap | data 0 | data 1 | data 2 | checks 0 | checks 1 | checks 2 |
 *
 * One slot holds the last commit, a reader may have pinned a second, and so a step always has one
 * to write to. Safe objects could not serve as slots: their writers take a lock that readers and
 * scrubs take too.
 *
 * The state's size is derived from the object's, which is that of the parts above, plus 1, plus
 * twice the padding of the last line; so it is odd, as safe/raw.h requires.
 */
#ifndef RR_STATE_LAYOUT_H
#define RR_STATE_LAYOUT_H

#include "ecc/crc.h"
#include "safe/raw.h"

/* The control words; see control.h. They are guarded, and lie 16 bytes apart, so that no burst
 * reaches two, and none can be mistaken for a block's header. */
enum rr_state_word {
    RR_STATE_COMMIT,
    RR_STATE_PIN,
    RR_STATE_REPORTED, /* the last commit that a scrub reported as lost */
    RR_STATE_VERSIONS, /* one for each slot */
    RR_STATE_SLOTS = 3,
    RR_STATE_WORDS = RR_STATE_VERSIONS + RR_STATE_SLOTS
};

enum {
    RR_STATE_CONTROL_SIZE = RR_STATE_WORDS * RR_HEAP_GRANULE,
    RR_STATE_HEAD_SIZE = RR_STATE_CONTROL_SIZE + RR_CACHE_LINE - RR_HEAP_GRANULE,
    RR_STATE_LINE_COST = RR_STATE_SLOTS * (RR_CRC_LINE + RR_CRC_CHECK)
};

/* An open state, for one call. */
struct rr_state {
    rrmm_heap_t *heap;
    uint64_t control; /* the offset of the first word */
    uint8_t *data;    /* of slot 0 */
    size_t size, lines;
};

/* For a size below RR_GUARD_LIMIT. */
RR_INLINE uint64_t rr_state_raw_size(uint64_t size)
{
    const uint64_t lines = (size + RR_CRC_LINE - 1) / RR_CRC_LINE;

    return RR_STATE_HEAD_SIZE + lines * RR_STATE_LINE_COST + 1 + 2 * (lines * RR_CRC_LINE - size);
}

RR_INLINE struct rr_state rr_state_at(rrmm_heap_t *heap, rr_raw_t raw)
{
    const size_t rest = (size_t)raw.size - RR_STATE_HEAD_SIZE;
    const size_t lines = rest / RR_STATE_LINE_COST;
    const size_t data = rr_align_up((size_t)raw.offset + RR_STATE_CONTROL_SIZE, RR_CACHE_LINE);

    return (struct rr_state){.heap = heap,
                             .control = raw.offset,
                             .data = (uint8_t *)heap + data,
                             .size = lines * RR_CRC_LINE - rest % RR_STATE_LINE_COST / 2,
                             .lines = lines};
}

RR_INLINE uint8_t *rr_state_line(const struct rr_state *state, unsigned slot, size_t line)
{
    return state->data + (slot * state->lines + line) * RR_CRC_LINE;
}

RR_INLINE uint8_t *rr_state_check(const struct rr_state *state, unsigned slot, size_t line)
{
    return rr_state_line(state, RR_STATE_SLOTS, 0) + (slot * state->lines + line) * RR_CRC_CHECK;
}

#endif
