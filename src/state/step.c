/*
 * Runs a step until two runs agree, and commits their result.
 *
 *     load, run, digest;  load, run, write a free slot, verify it;  equal digests: publish
 *
 * A flip may hit this code's own registers and stack too. One that corrupts a single run is
 * outvoted like any other, so the danger is in what all runs share. That is kept in three copies,
 * and each stage starts afresh from them and from the heap.
 */
#include "heap/host.h"
#include "state/object.h"
#include "state/slot.h"

#include <errno.h>
#include <rrmm/state.h>

enum {
    MAX_RUNS = 3,
    PUBLISH_TRIES = 3,
    INPUT_COPY = __STDC_HOSTED__ ? 4096 : 256 /* the largest input that is copied */
};

enum field {
    HEAP,
    HANDLE,
    MEMORY,
    STEP,
    INPUT, /* the caller's, or else the copy */
    INPUT_SIZE,
    INPUT_DIGEST,
    FLAGS,
    RUNS,
    COMMIT, /* the ID of the commit that is being made */
    RESULT,
    FIELDS
};

struct run {
    bool is_valid; /* the run has happened, on undamaged input */
    int result;
    uint64_t digest;
};

struct frame {
    volatile uint64_t copies[3][FIELDS];
    struct run earlier[MAX_RUNS - 1];
    const void *fault; /* where the first one was noticed, or NULL */
    uint8_t input[2 * INPUT_COPY + RR_CACHE_LINE];
};

RR_INLINE void note_fault(struct frame *frame, const void *address)
{
    if (frame->fault == NULL)
        frame->fault = address;
}

RR_INLINE void set_field(struct frame *frame, enum field field, uint64_t value)
{
    frame->copies[0][field] = frame->copies[1][field] = frame->copies[2][field] = value;
}

RR_COLD static uint64_t vote(struct frame *frame, enum field field)
{
    note_fault(frame, frame);
    return rr_majority(frame->copies[0][field], frame->copies[1][field], frame->copies[2][field]);
}

RR_INLINE uint64_t get_field(struct frame *frame, enum field field)
{
    const uint64_t value = frame->copies[0][field];

    return RR_LIKELY(value == frame->copies[1][field]) ? value : vote(frame, field);
}

RR_INLINE void *get_pointer(struct frame *frame, enum field field)
{
    return (void *)(uintptr_t)get_field(frame, field);
}

RR_INLINE bool is_once(struct frame *frame)
{
    return (get_field(frame, FLAGS) & RRMM_STEP_ONCE) != 0;
}

RR_NOINLINE static int open_state(struct frame *frame, struct rr_state *state)
{
    return rr_state_open(state, get_pointer(frame, HEAP), get_field(frame, HANDLE));
}

RR_INLINE uint8_t *input_copy(struct frame *frame, size_t which)
{
    return (uint8_t *)rr_align_up((uintptr_t)frame->input, RR_CACHE_LINE) + which * INPUT_COPY;
}

/* A small input gets two copies, so that the three can vote; a large one only a digest. */
RR_INLINE void save_input(struct frame *frame, const void *input, size_t size)
{
    if (size > INPUT_COPY) {
        set_field(frame, INPUT_DIGEST, rr_state_digest(input, size));
        return;
    }
    __builtin_memcpy(input_copy(frame, 0), input, size);
    __builtin_memcpy(input_copy(frame, 1), input, size);
}

static bool are_equal(const uint8_t *one, const uint8_t *other, size_t size)
{
    uint64_t difference = 0;
    size_t at = 0;

    for (; at + sizeof difference <= size; at += sizeof difference)
        difference |= rr_load_le64(one + at) ^ rr_load_le64(other + at);
    for (; at < size; at++)
        difference |= one[at] ^ other[at];
    rr_host_mark_defined(&difference, sizeof difference); /* padding need not have been set */
    return difference == 0;
}

/* Whether the input is as it was. If not, later runs get a copy: the original is const. */
static bool check_input(struct frame *frame)
{
    const uint8_t *const input = get_pointer(frame, INPUT);
    const size_t size = (size_t)get_field(frame, INPUT_SIZE);

    if (size > INPUT_COPY ? rr_state_digest(input, size) == get_field(frame, INPUT_DIGEST)
                          : are_equal(input, input_copy(frame, 1), size))
        return true;
    note_fault(frame, input);
    if (size > INPUT_COPY)
        return false;
    if (!are_equal(input_copy(frame, 0), input_copy(frame, 1), size))
        return input != input_copy(frame, 0) && are_equal(input, input_copy(frame, 0), size);
    set_field(frame, INPUT, (uintptr_t)input_copy(frame, 0));
    return false;
}

RR_NOINLINE static int load(struct frame *frame)
{
    struct rr_state state;
    const int error = open_state(frame, &state);

    if (error != 0)
        return error;

    const unsigned slot = rr_commit_slot(rr_state_last_commit(&state));
    if (slot == RR_STATE_NO_SLOT)
        return rr_state_report_lost(&state);
    return rr_state_copy_out(&state, slot, 0, get_pointer(frame, MEMORY), state.size, true)
               ? 0
               : EBADMSG;
}

static bool is_confirmed(struct frame *frame, int result, uint64_t digest)
{
    for (size_t i = 0; i < RR_COUNT(frame->earlier); i++) {
        const struct run *const run = &frame->earlier[i];

        if (run->is_valid && run->result == result && run->digest == digest)
            return true;
    }
    return is_once(frame);
}

RR_NOINLINE static bool write_slot(struct frame *frame, unsigned distance)
{
    struct rr_state state;

    if (open_state(frame, &state) != 0)
        return false;
    set_field(frame, COMMIT, rr_state_next_commit(&state, rr_state_last_commit(&state), distance));

    const unsigned slot = rr_commit_slot(get_field(frame, COMMIT));
    if (!rr_state_begin_write(&state, slot))
        return false;
    rr_state_write(&state, slot, get_pointer(frame, MEMORY));
    return true;
}

/* Writes the working copy to a free slot, and publishes it if an earlier run confirms what the slot
 * then holds. The control words are read back too. */
RR_NOINLINE static bool commit(struct frame *frame, unsigned distance)
{
    struct rr_state state;
    uint64_t digest = 0;

    if (!write_slot(frame, distance) || open_state(frame, &state) != 0 ||
        !rr_state_verify(&state, rr_commit_slot(get_field(frame, COMMIT)), &digest) ||
        !is_confirmed(frame, 0, digest))
        return false;
    for (unsigned tries = 0; tries < PUBLISH_TRIES; tries++) {
        rr_state_publish(&state, get_field(frame, COMMIT));
        if (open_state(frame, &state) == 0 &&
            rr_state_last_commit(&state) == get_field(frame, COMMIT) &&
            rr_state_holds(&state, get_field(frame, COMMIT)))
            break;
        note_fault(frame, frame);
    }
    return true;
}

/* For a run that returned 0: commits it if an earlier run agrees, or else computes its digest. */
static bool commit_or_digest(struct frame *frame, uint64_t *digest)
{
    const bool may_agree = get_field(frame, RUNS) > 0 || is_once(frame);
    struct rr_state state;

    if (may_agree && commit(frame, 1))
        return true;
    if (open_state(frame, &state) != 0)
        return false; /* the next load will say why */
    *digest = rr_state_digest(get_pointer(frame, MEMORY), state.size);
    if (!may_agree || !is_confirmed(frame, 0, *digest))
        return false;
    /* The run was right, and the copy in the slot was not. Try the other slot. */
    note_fault(frame, state.data);
    return commit(frame, 2);
}

/* Returns whether the step is over, and if so sets RESULT. */
RR_NOINLINE static bool evaluate_run(struct frame *frame, int result)
{
    struct run run = {.is_valid = is_once(frame) || check_input(frame), .result = result};

    set_field(frame, RESULT, (unsigned)result);
    if (result == 0 ? commit_or_digest(frame, &run.digest) : is_confirmed(frame, result, 0))
        return true;

    const uint64_t runs = get_field(frame, RUNS);
    if (runs > 0 || is_once(frame))
        note_fault(frame, get_pointer(frame, MEMORY));
    if (runs >= RR_COUNT(frame->earlier) || is_once(frame)) {
        set_field(frame, RESULT, EAGAIN);
        rr_heap_report(get_pointer(frame, HEAP), frame->fault, RRMM_FAULT_DATA,
                       RRMM_FAULT_UNCORRECTABLE);
        frame->fault = NULL;
        return true;
    }
    frame->earlier[runs] = run;
    set_field(frame, RUNS, runs + 1);
    return false;
}

/* A copy of a pointer that the compiler cannot merge with another. */
RR_INLINE uintptr_t separate_copy(const struct frame *frame)
{
    uintptr_t copy = (uintptr_t)frame;

    __asm__ volatile("" : "+r"(copy));
    return copy;
}

/* The step may flip any register that it must preserve, or its saved value on the stack. So all
 * that lives across the call is the frame's address, in three copies. */
RR_NOINLINE static int run_step(struct frame *frame)
{
    for (bool over = false; !over;) {
        const int error = load(frame);

        if (error != 0)
            return error;

        const uintptr_t a = separate_copy(frame), b = separate_copy(frame);
        const uintptr_t c = separate_copy(frame);
        rrmm_step_fn *const step = (rrmm_step_fn *)(uintptr_t)get_field(frame, STEP);
        const int result = step(get_pointer(frame, MEMORY), get_pointer(frame, INPUT));

        frame = (struct frame *)(uintptr_t)rr_majority(a, b, c);
        if (RR_UNLIKELY(a != b || a != c))
            note_fault(frame, frame);
        over = evaluate_run(frame, result);
    }
    if (frame->fault != NULL)
        rr_heap_report(get_pointer(frame, HEAP), frame->fault, RRMM_FAULT_DATA,
                       RRMM_FAULT_CORRECTED);
    return (int)get_field(frame, RESULT);
}

RR_INLINE bool overlap(const void *one, size_t one_size, const void *other, size_t other_size)
{
    return one_size != 0 && other_size != 0 &&
           ((uintptr_t)one - (uintptr_t)other < other_size ||
            (uintptr_t)other - (uintptr_t)one < one_size);
}

RR_NOINLINE static int check_arguments(struct frame *frame)
{
    const void *const memory = get_pointer(frame, MEMORY);
    const void *const input = get_pointer(frame, INPUT);
    const size_t input_size = (size_t)get_field(frame, INPUT_SIZE);
    struct rr_state state;

    if (memory == NULL || get_field(frame, STEP) == 0 || (input == NULL && input_size != 0) ||
        (get_field(frame, FLAGS) & ~(uint64_t)RRMM_STEP_ONCE) != 0)
        return EINVAL;

    const int error = open_state(frame, &state);
    if (error != 0)
        return error;
    return overlap(memory, state.size, input, input_size) ? EINVAL : 0;
}

/* Until the arguments and the input have their copies, a flip in them goes unseen. */
int rrmm_state_step(rrmm_heap_t *heap, rrmm_state_t state, void *memory, rrmm_step_fn *step,
                    const void *input, size_t input_size, unsigned flags)
{
    struct frame frame;

    set_field(&frame, INPUT, (uintptr_t)input);
    set_field(&frame, MEMORY, (uintptr_t)memory);
    set_field(&frame, STEP, (uintptr_t)step);
    set_field(&frame, INPUT_SIZE, input_size);
    set_field(&frame, HEAP, (uintptr_t)heap);
    set_field(&frame, HANDLE, state.bits);
    set_field(&frame, FLAGS, flags);
    if (input != NULL && (flags & RRMM_STEP_ONCE) == 0)
        save_input(&frame, input, input_size);
    set_field(&frame, RUNS, 0);
    for (size_t i = 0; i < RR_COUNT(frame.earlier); i++)
        frame.earlier[i] = (struct run){.is_valid = false};
    frame.fault = NULL;

    const int error = check_arguments(&frame);
    return error != 0 ? error : run_step(&frame);
}
