/* Creates, opens, scrubs, attaches and frees states. The weak hooks are defined here, so that a
 * static link of any call on states brings them in. */
#include "state/object.h"

#include "safe/descriptor.h"
#include "state/slot.h"

#include <errno.h>
#include <rrmm/state.h>

static uint64_t raw_size(size_t size)
{
    const uint64_t wide = size;

    return wide < RR_GUARD_LIMIT ? rr_state_raw_size(wide) : RR_GUARD_LIMIT;
}

size_t rrmm_state_size(size_t size)
{
    const uint64_t cost = rr_raw_cost(raw_size(size));

    return raw_size(size) < RR_SAFE_SIZE_LIMIT && cost == (size_t)cost ? (size_t)cost : SIZE_MAX;
}

int rrmm_state_create(rrmm_heap_t *heap, const void *initial, size_t size, rrmm_state_t *state)
{
    uint64_t handle = 0;
    rr_raw_t raw;

    if (heap == NULL || state == NULL)
        return EINVAL;

    const int error = rr_raw_alloc(heap, raw_size(size), &handle, &raw);
    if (error != 0)
        return error;

    const struct rr_state made = rr_state_at(heap, raw);
    rr_state_write(&made, 0, initial);
    rr_state_init_control(&made);
    rr_raw_publish(heap, handle, raw.size);
    state->bits = handle;
    return 0;
}

/* rr_raw_open would take the heap's lock to repair a flip. Once the tag has shown that the block is
 * ours, compare-and-swap is enough. */
RR_COLD static void repair_descriptor(rrmm_heap_t *heap, uint64_t block, uint64_t tag)
{
    if (rr_heap_peek(heap, block + RR_SAFE_TAG) != tag ||
        rr_heap_peek(heap, block + RR_SAFE_INFO) >= RR_GUARD_LIMIT)
        return;
    (void)rr_heap_load(heap, block + RR_SAFE_TAG, RR_GUARD_LIMIT);
    (void)rr_heap_load(heap, block + RR_SAFE_INFO, RR_GUARD_LIMIT);
}

/* The fast path: finds the raw object if the handle and the descriptor are both undamaged. */
RR_INLINE bool find_intact(const rrmm_heap_t *heap, uint64_t handle, rr_raw_t *raw)
{
    const uint64_t block = rr_handle_offset(handle), end = rr_heap_decode(heap, RR_HEAP_END);

    raw->offset = block + RR_SAFE_DESCRIPTOR_SIZE;
    if (end >= RR_GUARD_LIMIT || raw->offset >= end ||
        rr_heap_decode(heap, block + RR_SAFE_TAG) != (rr_handle_tag(handle) ^ RR_TAG_RAW))
        return false;
    raw->size = rr_safe_info_size(rr_heap_decode(heap, block + RR_SAFE_INFO));
    return raw->size < RR_SAFE_SIZE_LIMIT && raw->size <= end - raw->offset;
}

RR_COLD static int find_slowly(rrmm_heap_t *heap, uint64_t handle, rr_raw_t *raw)
{
    const uint64_t end = rr_heap_load(heap, RR_HEAP_END, RR_GUARD_LIMIT);

    if (end >= RR_GUARD_LIMIT || !rr_handle_correct(&handle))
        return EBADMSG;
    if (rr_handle_offset(handle) + RR_SAFE_DESCRIPTOR_SIZE < end)
        repair_descriptor(heap, rr_handle_offset(handle), rr_handle_tag(handle) ^ RR_TAG_RAW);
    return rr_raw_open(heap, &handle, raw);
}

int rr_state_open(struct rr_state *state, rrmm_heap_t *heap, uint64_t handle)
{
    rr_raw_t raw;

    if (heap == NULL)
        return EINVAL;

    const int error =
        RR_LIKELY(find_intact(heap, handle, &raw)) ? 0 : find_slowly(heap, handle, &raw);
    if (error != 0)
        return error;
    if (!rr_raw_is_state(raw))
        return EINVAL;
    *state = rr_state_at(heap, raw);
    return 0;
}

int rr_state_report_lost(const struct rr_state *state)
{
    rr_heap_report_lost(state->heap, state->control);
    return EBADMSG;
}

int rrmm_state_destroy(rrmm_heap_t *heap, rrmm_state_t state)
{
    struct rr_state found;
    int error = rr_state_open(&found, heap, state.bits);

    if (error == 0 || error == EBADMSG)
        error = rr_heap_lock(heap);
    if (error != 0)
        return error;
    error = rr_raw_free_held(heap, state.bits);
    rr_heap_unlock(heap);
    return error;
}

void rr_state_attach(rrmm_heap_t *heap, rr_raw_t raw)
{
    const struct rr_state state = rr_state_at(heap, raw);

    rr_state_reset_control(&state);
}

/* The line may be invalid only because a step is overwriting it, so pin the slot and check again.
 * While a reader has the pin, the repair is left to that reader, to the next step, or to the next
 * pass. */
static int scrub_line(const struct rr_state *state, size_t line)
{
    const unsigned slot = rr_state_pin(state);
    struct rr_line copy;

    if (slot == RR_STATE_NO_SLOT)
        return 0;

    const uint64_t last = rr_state_last_commit(state);
    const rrmm_fault_outcome_t outcome = rr_state_repair(state, slot, line, &copy);
    if (!rr_state_unpin(state, slot))
        return 0;
    if (outcome == RRMM_FAULT_STUCK) /* this fails only for a lost header */
        (void)rr_heap_mark_faulty_held(state->heap, state->control - RR_SAFE_DESCRIPTOR_SIZE,
                                       RR_BLOCK_SAFE);
    if (outcome != RRMM_FAULT_UNCORRECTABLE || rr_commit_slot(last) != slot ||
        !rr_state_note_loss(state, last))
        return 0;
    rr_heap_report(state->heap, rr_state_line(state, slot, line), RRMM_FAULT_DATA, outcome);
    return EBADMSG;
}

/* `step->position` is a line number in the last commit. The other slots are never read before they
 * are written. A repair ends the scrub's step. */
int rr_state_scrub(rrmm_heap_t *heap, rr_raw_t raw, struct rr_raw_step *step)
{
    const struct rr_state state = rr_state_at(heap, raw);
    const size_t first = step->position < state.lines ? (size_t)step->position : state.lines;
    const size_t end = rr_min(state.lines, first + (size_t)step->bytes / RR_CRC_LINE + 1);

    rr_state_scrub_control(&state);

    const uint64_t last = rr_state_last_commit(&state);
    if (rr_commit_slot(last) == RR_STATE_NO_SLOT) {
        step->done = true;
        return rr_state_note_loss(&state, last) ? rr_state_report_lost(&state) : 0;
    }

    const size_t bad = rr_state_scan(&state, rr_commit_slot(last), first, end);
    step->position = bad < end ? bad + 1 : end;
    step->done = step->position == state.lines;
    if (bad < end)
        return scrub_line(&state, bad);
    step->bytes = (end - first) * RR_CRC_LINE;
    return 0;
}
