/* Repairs guarded words, keeps the counts that rrmm_heap_stats gives, and tells the handler of
 * faults. Repairing and reporting take no lock. */
#include "ecc/cpu.h"
#include "heap/internal.h"

enum {
    REPAIR_TRIES = 3,
    HANDLER_WORDS = 4,
    HALF_BITS = 32
};

static uint64_t raw_word(const rrmm_heap_t *heap, uint64_t offset)
{
    return atomic_load_explicit(rr_heap_word(heap, offset), memory_order_relaxed);
}

/* Only if the word is still `seen`, so that another thread's store is never undone. */
static bool replace(rrmm_heap_t *heap, uint64_t offset, uint64_t seen, uint64_t payload)
{
    return atomic_compare_exchange_strong_explicit(rr_heap_word(heap, offset), &seen,
                                                   rr_guard_encode(payload, offset),
                                                   memory_order_relaxed, memory_order_relaxed);
}

uint64_t rr_heap_peek(const rrmm_heap_t *heap, uint64_t offset)
{
    const uint64_t word = raw_word(heap, offset);
    const uint64_t payload = rr_guard_decode(word, offset);
    return RR_LIKELY(payload < RR_GUARD_LIMIT) ? payload : rr_guard_correct(word, offset);
}

/* Release and acquire: whoever sees one of the handler's words sees those stored before it. */
static void publish(rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    atomic_store_explicit(rr_heap_word(heap, offset), rr_guard_encode(payload, offset),
                          memory_order_release);
}

static uint64_t subscribe(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_correct(atomic_load_explicit(rr_heap_word(heap, offset), memory_order_acquire),
                            offset);
}

/* The version is a sequence lock over the four words, which keeps a handler from being called with
 * another's data. Damage here is left for scrubbing to report, which ends the recursion. */
static void notify(rrmm_heap_t *heap, const rrmm_fault_t *fault)
{
    uint64_t halves[HANDLER_WORDS];
    const uint64_t version = subscribe(heap, RR_HEAP_HANDLER_VERSION);
    bool sound = version < RR_GUARD_LIMIT && version % 2 == 0;

    for (unsigned i = 0; i < HANDLER_WORDS; i++) {
        halves[i] = subscribe(heap, RR_HEAP_HANDLER + i * RR_HEAP_WORD);
        sound = sound && halves[i] <= UINT32_MAX;
    }
    rrmm_fault_fn *handler = (rrmm_fault_fn *)(uintptr_t)(halves[0] | halves[1] << HALF_BITS);
    if (sound && handler != NULL && rr_heap_peek(heap, RR_HEAP_HANDLER_VERSION) == version)
        handler(heap, fault, (void *)(uintptr_t)(halves[2] | halves[3] << HALF_BITS));
}

int rrmm_heap_set_fault_handler(rrmm_heap_t *heap, rrmm_fault_fn *handler, void *data)
{
    if (heap == NULL)
        return EINVAL;
    if (rr_heap_lock(heap) != 0)
        return EBADMSG;
    const uint64_t pointers[] = {(uintptr_t)handler, (uintptr_t)data};
    const uint64_t odd = rr_heap_load(heap, RR_HEAP_HANDLER_VERSION, RR_GUARD_LIMIT) | 1;

    publish(heap, RR_HEAP_HANDLER_VERSION, odd % RR_GUARD_LIMIT);
    for (unsigned i = 0; i < HANDLER_WORDS; i++)
        publish(heap, RR_HEAP_HANDLER + i * RR_HEAP_WORD,
                (uint32_t)(pointers[i / 2] >> (i % 2 * HALF_BITS)));
    publish(heap, RR_HEAP_HANDLER_VERSION, (odd + 1) % RR_GUARD_LIMIT);
    rr_heap_unlock(heap);
    return 0;
}

static uint64_t counter_of(rrmm_fault_outcome_t outcome)
{
    if (outcome == RRMM_FAULT_CORRECTED)
        return RR_HEAP_CORRECTED;
    return outcome == RRMM_FAULT_STUCK ? RR_HEAP_STUCK : RR_HEAP_UNCORRECTABLE;
}

/* Adds one, and gives the word as it was. A counter stops at its limit, and restarts if lost. */
static uint64_t increment(rrmm_heap_t *heap, uint64_t counter)
{
    for (;;) {
        const uint64_t word = raw_word(heap, counter);
        const uint64_t count = rr_guard_correct(word, counter);
        if (replace(heap, counter, word,
                    count >= RR_GUARD_LIMIT ? 1 : count + (count < RR_GUARD_LIMIT - 1)))
            return word;
    }
}

void rr_heap_count(rrmm_heap_t *heap, uint64_t counter)
{
    const uint64_t word = increment(heap, counter);
    if (rr_guard_decode(word, counter) < RR_GUARD_LIMIT)
        return;
    /* The counter had a fault of its own. Go one level down, and no further. */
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
    if (health != RR_LOCK_SOUND)
        rr_heap_report(heap, lock, RRMM_FAULT_BOOKKEEPING,
                       health == RR_LOCK_LOST ? RRMM_FAULT_UNCORRECTABLE : RRMM_FAULT_CORRECTED);
}

uint64_t rr_heap_repair(rrmm_heap_t *heap, uint64_t offset, uint64_t limit)
{
    uint64_t payload;
    uint64_t wrong_throughout = UINT64_MAX;
    unsigned repairs = 0;

    for (unsigned tries = 0;; tries++) {
        const uint64_t word = raw_word(heap, offset);
        payload = rr_guard_correct(word, offset);
        if (payload >= limit) {
            rr_heap_report_lost(heap, offset);
            return UINT64_MAX;
        }
        const uint64_t wrong = word ^ rr_guard_encode(payload, offset);
        wrong_throughout &= wrong;
        if (wrong == 0 || tries == REPAIR_TRIES)
            break;
        repairs += replace(heap, offset, word, payload);
        rr_cpu_flush(rr_heap_word(heap, offset)); /* read back the cells, not the cache */
    }
    const bool stuck = wrong_throughout != 0;
    if (stuck && offset >= RR_HEAP_CONTROL_SIZE)
        rr_heap_store(heap, RR_HEAP_BAD_CELL, offset);
    if (repairs != 0) /* or else another thread was first, and reports it */
        rr_heap_report(heap, rr_heap_word(heap, offset), RRMM_FAULT_BOOKKEEPING,
                       stuck ? RRMM_FAULT_STUCK : RRMM_FAULT_CORRECTED);
    return payload;
}

/* Only peeks, so that a handler may call it. */
int rrmm_heap_stats(rrmm_heap_t *heap, rrmm_heap_stats_t *stats)
{
    if (heap == NULL || stats == NULL)
        return EINVAL;
    const uint64_t end = rr_heap_peek(heap, RR_HEAP_END);
    const uint64_t used = rr_heap_peek(heap, RR_HEAP_USED);
    const uint64_t peak = rr_heap_peek(heap, RR_HEAP_PEAK);
    const rrmm_heap_stats_t found = {
        .capacity = (size_t)(end - RR_HEAP_FIRST),
        .used = (size_t)used,
        .peak_used = (size_t)(peak > used ? peak : used),
        .failed_allocs = rr_heap_peek(heap, RR_HEAP_FAILED),
        .corrected = rr_heap_peek(heap, RR_HEAP_CORRECTED),
        .uncorrectable = rr_heap_peek(heap, RR_HEAP_UNCORRECTABLE),
        .stuck = rr_heap_peek(heap, RR_HEAP_STUCK),
        .retired = rr_heap_peek(heap, RR_HEAP_RETIRED),
    };
    if ((end | used | peak | found.failed_allocs | found.corrected | found.uncorrectable |
         found.stuck | found.retired) >= RR_GUARD_LIMIT)
        return EBADMSG;
    *stats = found;
    return 0;
}
