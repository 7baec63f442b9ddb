/* The control words of a state. Their accesses are sequentially consistent unless marked: a step
 * stores the commit word and then loads the pin, a reader does the reverse, and one of the two must
 * see the other's store. */
#include "state/control.h"

enum {
    NO_PIN = RR_STATE_NO_SLOT,
    PIN_WANTED,
    SEQUENCE_STEP = RR_STATE_NO_SLOT + 1
};

#define UNKNOWN RR_GUARD_LIMIT

RR_INLINE uint64_t offset_of(const struct rr_state *state, unsigned word)
{
    return state->control + word * RR_HEAP_GRANULE;
}

RR_INLINE _Atomic uint64_t *address_of(const struct rr_state *state, unsigned word)
{
    return rr_heap_word(state->heap, offset_of(state, word));
}

RR_INLINE uint64_t encode(const struct rr_state *state, unsigned word, uint64_t value)
{
    return rr_guard_encode(value, offset_of(state, word));
}

static uint64_t peek(const struct rr_state *state, unsigned word)
{
    return rr_guard_correct(atomic_load(address_of(state, word)), offset_of(state, word));
}

/* A version that is newer than the commit word belongs to a slot that has been verified. */
static uint64_t newest_version(const struct rr_state *state)
{
    uint64_t newest = UNKNOWN;

    for (unsigned slot = 0; slot < RR_STATE_SLOTS; slot++) {
        const uint64_t version = peek(state, RR_STATE_VERSIONS + slot);

        if (version >= UNKNOWN)
            return UNKNOWN;
        if (rr_commit_slot(version) == slot &&
            (newest == UNKNOWN || (version - newest) % RR_GUARD_LIMIT < RR_GUARD_LIMIT / 2))
            newest = version;
    }
    return newest;
}

/* The value of a word that has more than one flip. */
static uint64_t rebuild(const struct rr_state *state, unsigned word)
{
    if (word == RR_STATE_COMMIT)
        return newest_version(state);
    if (word < RR_STATE_VERSIONS)
        return RR_STATE_NO_SLOT;

    const uint64_t last = peek(state, RR_STATE_COMMIT);
    if (last >= UNKNOWN)
        return UNKNOWN;
    return RR_STATE_VERSIONS + rr_commit_slot(last) == word ? last : RR_STATE_NO_SLOT;
}

static void report(const struct rr_state *state, unsigned word, rrmm_fault_outcome_t outcome)
{
    rr_heap_report(state->heap, address_of(state, word), RRMM_FAULT_BOOKKEEPING, outcome);
}

/* By compare-and-swap, so that another thread's store is never undone. */
RR_COLD static uint64_t repair(const struct rr_state *state, unsigned word, uint64_t seen)
{
    _Atomic uint64_t *const address = address_of(state, word);
    uint64_t value = rr_guard_correct(seen, offset_of(state, word));

    if (value >= UNKNOWN)
        value = rebuild(state, word);
    if (value >= UNKNOWN ||
        !atomic_compare_exchange_strong(address, &seen, encode(state, word, value)))
        return peek(state, word);
    rr_cpu_flush(address);
    report(state, word, atomic_load(address) == seen ? RRMM_FAULT_STUCK : RRMM_FAULT_CORRECTED);
    return value;
}

/* UNKNOWN or more if the word is lost. */
RR_INLINE uint64_t load(const struct rr_state *state, unsigned word)
{
    const uint64_t seen = atomic_load(address_of(state, word));
    const uint64_t value = rr_guard_decode(seen, offset_of(state, word));

    return RR_LIKELY(value < UNKNOWN) ? value : repair(state, word, seen);
}

/* Release: whoever sees a version sees its slot's contents. */
RR_INLINE void store(const struct rr_state *state, unsigned word, uint64_t value)
{
    atomic_store_explicit(address_of(state, word), encode(state, word, value),
                          memory_order_release);
}

/* It tries again only after a flip. */
static bool change_pin(const struct rr_state *state, uint64_t from, uint64_t to)
{
    const uint64_t offset = offset_of(state, RR_STATE_PIN);
    const uint64_t expected = rr_guard_encode(from, offset);

    for (uint64_t seen = expected;;) {
        if (atomic_compare_exchange_strong(address_of(state, RR_STATE_PIN), &seen,
                                           rr_guard_encode(to, offset))) {
            if (seen != expected)
                report(state, RR_STATE_PIN, RRMM_FAULT_CORRECTED);
            return true;
        }
        if (rr_guard_correct(seen, offset) != from)
            return false;
    }
}

static void set_control(const struct rr_state *state, uint64_t last)
{
    for (unsigned slot = 0; slot < RR_STATE_SLOTS; slot++)
        store(state, RR_STATE_VERSIONS + slot,
              slot == rr_commit_slot(last) ? last : RR_STATE_NO_SLOT);
    store(state, RR_STATE_COMMIT, last);
    store(state, RR_STATE_PIN, NO_PIN);
}

void rr_state_init_control(const struct rr_state *state)
{
    /* With a stale word between them, they could pass for an object's descriptor. */
    __builtin_memset((uint8_t *)state->heap + (size_t)state->control, 0, RR_STATE_CONTROL_SIZE);
    set_control(state, 0);
    store(state, RR_STATE_REPORTED, RR_STATE_NO_SLOT);
}

void rr_state_reset_control(const struct rr_state *state)
{
    set_control(state, rr_state_last_commit(state));
}

void rr_state_scrub_control(const struct rr_state *state)
{
    for (unsigned word = 0; word < RR_STATE_WORDS; word++)
        (void)load(state, word);
}

uint64_t rr_state_last_commit(const struct rr_state *state)
{
    const uint64_t last = load(state, RR_STATE_COMMIT);

    return last < UNKNOWN ? last : RR_STATE_NO_SLOT;
}

bool rr_state_holds(const struct rr_state *state, uint64_t commit)
{
    atomic_thread_fence(memory_order_acquire); /* pairs with that in rr_state_begin_write */
    return rr_commit_slot(commit) != RR_STATE_NO_SLOT &&
           load(state, RR_STATE_VERSIONS + rr_commit_slot(commit)) == commit;
}

/* The addition makes the value for "no commit" differ from the word's initial value. */
bool rr_state_note_loss(const struct rr_state *state, uint64_t commit)
{
    const uint64_t note = (commit + SEQUENCE_STEP) % RR_GUARD_LIMIT;
    const bool is_unreported = load(state, RR_STATE_REPORTED) != note;

    store(state, RR_STATE_REPORTED, note);
    return is_unreported;
}

RR_INLINE unsigned slot_after(unsigned slot, unsigned distance)
{
    return slot + distance - (slot + distance < RR_STATE_SLOTS ? 0 : RR_STATE_SLOTS);
}

uint64_t rr_state_next_commit(const struct rr_state *state, uint64_t last, unsigned distance)
{
    const unsigned current = rr_commit_slot(last);
    unsigned slot = slot_after(current, distance);

    if (load(state, RR_STATE_PIN) == PIN_WANTED)
        (void)change_pin(state, PIN_WANTED, current); /* or the reader has just done so */
    if (load(state, RR_STATE_PIN) == slot)
        slot = slot_after(current, RR_STATE_SLOTS - distance);
    return (last - current + SEQUENCE_STEP + slot) % RR_GUARD_LIMIT;
}

bool rr_state_begin_write(const struct rr_state *state, unsigned slot)
{
    if (slot >= RR_STATE_SLOTS || slot == rr_commit_slot(rr_state_last_commit(state)) ||
        slot == load(state, RR_STATE_PIN))
        return false;
    (void)load(state, RR_STATE_VERSIONS + slot); /* so that a flip is counted */
    store(state, RR_STATE_VERSIONS + slot, RR_STATE_NO_SLOT);
    /* A reader that sees any of the new bytes sees the cleared version too. */
    atomic_thread_fence(memory_order_release);
    return true;
}

void rr_state_publish(const struct rr_state *state, uint64_t commit)
{
    store(state, RR_STATE_VERSIONS + rr_commit_slot(commit), commit);
    atomic_store(address_of(state, RR_STATE_COMMIT), encode(state, RR_STATE_COMMIT, commit));
}

unsigned rr_state_pin(const struct rr_state *state)
{
    if (load(state, RR_STATE_PIN) != NO_PIN || !change_pin(state, NO_PIN, PIN_WANTED))
        return RR_STATE_NO_SLOT;
    /* If this fails, a step has already chosen the slot. With no commit, it releases the pin. */
    (void)change_pin(state, PIN_WANTED, rr_commit_slot(rr_state_last_commit(state)));

    const uint64_t slot = load(state, RR_STATE_PIN);
    /* A flip in a register stored an invalid slot, and nobody else can clear it. */
    if (slot > PIN_WANTED)
        (void)change_pin(state, slot, NO_PIN);
    return slot < RR_STATE_SLOTS ? (unsigned)slot : RR_STATE_NO_SLOT;
}

bool rr_state_unpin(const struct rr_state *state, unsigned slot)
{
    return change_pin(state, slot, NO_PIN);
}
