/* Reads one whole commit, while another thread may be committing. */
#include "state/object.h"
#include "state/slot.h"

#include <errno.h>
#include <rrmm/state.h>

/* A copy under the slot's sequence lock is enough, unless a step reuses that slot meanwhile, or it
 * is damaged. Then the reader pins a slot, and waits only if another reader or a scrub has the
 * pin. */
static int read_commit(const struct rr_state *state, size_t offset, void *to, size_t length)
{
    for (;; rr_lock_backoff()) {
        const uint64_t last = rr_state_last_commit(state);

        if (rr_commit_slot(last) == RR_STATE_NO_SLOT)
            return rr_state_report_lost(state);
        if (rr_state_copy_out(state, rr_commit_slot(last), offset, to, length, false) &&
            rr_state_holds(state, last))
            return 0;

        const unsigned slot = rr_state_pin(state);
        if (slot == RR_STATE_NO_SLOT)
            continue;

        const bool whole = rr_state_copy_out(state, slot, offset, to, length, true);
        if (rr_state_unpin(state, slot))
            return whole ? 0 : EBADMSG;
    }
}

int rrmm_state_read(rrmm_heap_t *heap, rrmm_state_t state, size_t offset, void *to, size_t length)
{
    struct rr_state found;
    const int error = to == NULL && length > 0 ? EINVAL : rr_state_open(&found, heap, state.bits);

    if (error != 0)
        return error;
    if (offset > found.size || length > found.size - offset)
        return ERANGE;
    return read_commit(&found, offset, to, length);
}
