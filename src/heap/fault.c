/* Counts faults, and calls the fault handler. Reporting takes no lock. */
#include "heap/host.h"
#include "heap/internal.h"

enum {
    HALF_BITS = 32
};

/* Release and acquire: whoever sees one of the handler's words sees those stored before it. */
static void store_release(rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    atomic_store_explicit(rr_heap_word(heap, offset), rr_guard_encode(payload, offset),
                          memory_order_release);
}

static uint64_t load_acquire(const rrmm_heap_t *heap, uint64_t offset)
{
    return atomic_load_explicit(rr_heap_word(heap, offset), memory_order_acquire);
}

/* One damaged word is rebuilt from the parity. Otherwise one flip in each word is corrected. */
bool rr_heap_read_handler(const rrmm_heap_t *heap, uint32_t halves[RR_HEAP_HANDLER_WORDS])
{
    const uint64_t copy = rr_guard_decode(load_acquire(heap, RR_HEAP_BACKUP), RR_HEAP_BACKUP);
    uint32_t parity = (uint32_t)(copy / RR_HEAP_FLAGS_LIMIT);
    unsigned damaged = 0, which = 0;
    bool corrected = true;

    for (unsigned i = 0; i < RR_HEAP_HANDLER_WORDS; i++) {
        const uint64_t offset = RR_HEAP_HANDLER + i * RR_HEAP_WORD;
        const uint64_t word = load_acquire(heap, offset);
        const uint64_t half = rr_guard_correct(word, offset);

        halves[i] = (uint32_t)half;
        parity ^= halves[i];
        corrected = corrected && half <= UINT32_MAX;
        if (rr_guard_decode(word, offset) > UINT32_MAX) {
            damaged++;
            which = i;
        }
    }
    if (damaged != 1 || copy >= RR_GUARD_LIMIT)
        return corrected;
    halves[which] ^= parity;
    return true;
}

static uintptr_t join(const uint32_t halves[2])
{
    return (uintptr_t)(halves[0] | (uint64_t)halves[1] << HALF_BITS);
}

/* The version is a sequence lock over the four words and their parity, which keeps a handler from
 * being called with another's data. Damage to these words is left for a scrub to report, since
 * reporting it here would recurse. */
static void notify(rrmm_heap_t *heap, const rrmm_fault_t *fault)
{
    uint32_t halves[RR_HEAP_HANDLER_WORDS];
    const uint64_t version =
        rr_guard_correct(load_acquire(heap, RR_HEAP_HANDLER_VERSION), RR_HEAP_HANDLER_VERSION);

    if (version >= RR_GUARD_LIMIT || version % 2 != 0 || !rr_heap_read_handler(heap, halves) ||
        join(halves) == 0 || rr_heap_peek(heap, RR_HEAP_HANDLER_VERSION) != version)
        return;
    const int cancellation = rr_host_disable_cancellation(); /* the caller may hold a lock */
    ((rrmm_fault_fn *)join(halves))(heap, fault, (void *)join(halves + 2));
    rr_host_restore_cancellation(cancellation);
}

void rr_heap_set_handler(rrmm_heap_t *heap, rrmm_fault_fn *handler, void *data)
{
    const uint64_t pointers[] = {(uintptr_t)handler, (uintptr_t)data};
    const uint64_t odd = rr_heap_peek(heap, RR_HEAP_HANDLER_VERSION) | 1;

    store_release(heap, RR_HEAP_HANDLER_VERSION, odd % RR_GUARD_LIMIT);
    for (unsigned i = 0; i < RR_HEAP_HANDLER_WORDS; i++)
        store_release(heap, RR_HEAP_HANDLER + i * RR_HEAP_WORD,
                      (uint32_t)(pointers[i / 2] >> (i % 2 * HALF_BITS)));
    store_release(heap, RR_HEAP_BACKUP, rr_heap_make_backup(heap));
    store_release(heap, RR_HEAP_HANDLER_VERSION, (odd + 1) % RR_GUARD_LIMIT);
}

int rrmm_heap_set_fault_handler(rrmm_heap_t *heap, rrmm_fault_fn *handler, void *data)
{
    if (heap == NULL)
        return EINVAL;
    if (rr_heap_lock(heap) != 0)
        return EBADMSG;
    (void)rr_heap_load(heap, RR_HEAP_HANDLER_VERSION, RR_GUARD_LIMIT); /* to count its flip */
    rr_heap_set_handler(heap, handler, data);
    rr_heap_unlock(heap);
    return 0;
}

static uint64_t counter_of(rrmm_fault_outcome_t outcome)
{
    if (outcome == RRMM_FAULT_CORRECTED)
        return RR_HEAP_CORRECTED;
    return outcome == RRMM_FAULT_STUCK ? RR_HEAP_STUCK : RR_HEAP_UNCORRECTABLE;
}

/* Adds one, and returns the word as it was. A counter stops at its limit, and restarts if lost. */
static uint64_t increment(rrmm_heap_t *heap, uint64_t counter)
{
    for (;;) {
        const uint64_t word = rr_heap_raw(heap, counter);
        const uint64_t count = rr_guard_correct(word, counter);
        if (rr_heap_compare_and_swap(
                heap, counter, word,
                count >= RR_GUARD_LIMIT ? 1 : count + (count < RR_GUARD_LIMIT - 1)))
            return word;
    }
}

void rr_heap_count(rrmm_heap_t *heap, uint64_t counter)
{
    const uint64_t word = increment(heap, counter);
    if (rr_guard_decode(word, counter) < RR_GUARD_LIMIT)
        return;
    /* The counter had a fault of its own. Count that too, but do not recurse. */
    const bool lost = rr_guard_correct(word, counter) >= RR_GUARD_LIMIT;
    const rrmm_fault_t fault = {.address = rr_heap_word(heap, counter),
                                .kind = RRMM_FAULT_BOOKKEEPING,
                                .outcome = lost ? RRMM_FAULT_UNCORRECTABLE : RRMM_FAULT_CORRECTED};
    increment(heap, counter_of(fault.outcome));
    notify(heap, &fault);
}

void rr_heap_report(rrmm_heap_t *heap, const void *address, rrmm_fault_kind_t kind,
                    rrmm_fault_outcome_t outcome)
{
    rr_heap_count(heap, counter_of(outcome));
    notify(heap, &(rrmm_fault_t){.address = address, .kind = kind, .outcome = outcome});
}

void rr_heap_report_lost(rrmm_heap_t *heap, uint64_t offset)
{
    rr_heap_report(heap, rr_heap_word(heap, offset), RRMM_FAULT_BOOKKEEPING,
                   RRMM_FAULT_UNCORRECTABLE);
}

void rr_heap_report_lock(rrmm_heap_t *heap, const rr_lock_t *lock, rr_lock_health_t health)
{
    if (health != RR_LOCK_INTACT)
        rr_heap_report(heap, lock, RRMM_FAULT_BOOKKEEPING,
                       health == RR_LOCK_LOST ? RRMM_FAULT_UNCORRECTABLE : RRMM_FAULT_CORRECTED);
}
