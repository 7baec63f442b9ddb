/*
 * States: plain data that changes in steps, and survives a flipped bit or a reset in the middle of
 * one. See rrmm_state_create(3).
 *
 * A step loads the last commit into the caller's memory and runs a function on it. It does that
 * twice, and commits only a result that two runs agree on. One thread steps at a time; any thread
 * may read or scrub meanwhile. Destroying a state must not overlap any other use of it.
 *
 * Each call returns 0 or an errno value. One that takes a handle may return EINVAL (not a state),
 * ESTALE (it was destroyed) or EBADMSG (damage beyond repair, also reported to the fault handler).
 */
#ifndef RRMM_STATE_H
#define RRMM_STATE_H

#include <rrmm/base.h>
#include <rrmm/heap.h>

RRMM_BEGIN_DECLS

/* A handle to a state in a heap. It stays valid with any one bit flipped. 0 is the null handle. */
typedef struct {
    uint64_t bits;
} rrmm_state_t;

/* Must depend only on `memory` and `input`, and change only `memory`. 0 asks for a commit. */
typedef int rrmm_step_fn(void *memory, const void *input);

enum {
    RRMM_STEP_ONCE = 1 << 0 /* one run: atomic, but a flip during it is not caught */
};

/* The most bytes of heap that a state of `size` bytes takes: 3.4x for a large size; SIZE_MAX if no
 * heap can hold it. Constant time. */
RRMM_API size_t rrmm_state_size(size_t size);

/* Makes a state whose first commit is `initial`, or zeros for NULL; or returns ENOMEM. Linear in
 * `size`; holds the heap's lock for a constant time. */
RRMM_API int rrmm_state_create(rrmm_heap_t *heap, const void *initial, size_t size,
                               rrmm_state_t *state);

/* `memory` is the working copy, of the state's size; on 0 it holds the new commit. Any other result
 * commits nothing: it is the one that two runs of `step` agreed on, or EAGAIN if no two of three
 * agreed. Linear in the two sizes; takes no lock and makes no system call, unless the handle is bad
 * or the start of the state's block is corrupt. */
RRMM_API int rrmm_state_step(rrmm_heap_t *heap, rrmm_state_t state, void *memory,
                             rrmm_step_fn *step, const void *input, size_t input_size,
                             unsigned flags);

/* On 0, `to` holds bytes of one commit, no older than the last before the call. ERANGE if the range
 * passes the state's end. Linear in `length`; may wait for another reader or a scrub, but never for
 * a step. */
RRMM_API int rrmm_state_read(rrmm_heap_t *heap, rrmm_state_t state, size_t offset, void *to,
                             size_t length);

/* Constant time. A state that is lost can still be destroyed. */
RRMM_API int rrmm_state_destroy(rrmm_heap_t *heap, rrmm_state_t state);

RRMM_END_DECLS

#endif
