/* Repairs single guarded words. Every call needs the flags and the end, so any call rebuilds those,
 * without the lock: the flags from RR_HEAP_BACKUP, and the end and the size from each other. */
#include "ecc/cpu.h"
#include "heap/internal.h"

enum {
    REPAIR_TRIES = 3,
    LONGEST_BURST = 16
};

bool rr_heap_compare_and_swap(rrmm_heap_t *heap, uint64_t offset, uint64_t seen, uint64_t payload)
{
    return atomic_compare_exchange_strong_explicit(rr_heap_word(heap, offset), &seen,
                                                   rr_guard_encode(payload, offset),
                                                   memory_order_relaxed, memory_order_relaxed);
}

static uint64_t corrected(const rrmm_heap_t *heap, uint64_t offset)
{
    return rr_guard_correct(rr_heap_raw(heap, offset), offset);
}

uint64_t rr_heap_make_backup(const rrmm_heap_t *heap)
{
    uint32_t parity = 0;

    for (unsigned i = 0; i < RR_HEAP_HANDLER_WORDS; i++)
        parity ^= (uint32_t)corrected(heap, RR_HEAP_HANDLER + i * RR_HEAP_WORD);
    return (uint64_t)parity * RR_HEAP_FLAGS_LIMIT +
           rr_heap_peek(heap, RR_HEAP_FLAGS) % RR_HEAP_FLAGS_LIMIT;
}

uint64_t rr_heap_end_by_size(const rrmm_heap_t *heap)
{
    const uint64_t size = corrected(heap, RR_HEAP_SIZE);

    if (size >= RR_GUARD_LIMIT || size < RRMM_HEAP_MIN_SIZE - RR_HEAP_GRANULE)
        return UINT64_MAX;
    /* An extension by one granule leaves the sentinel where it was. */
    const uint64_t end = rr_granule_floor(size);
    if (rr_is_sentinel(corrected(heap, rr_header_at(end))))
        return end;
    return rr_is_sentinel(corrected(heap, rr_header_at(end - RR_HEAP_GRANULE)))
               ? end - RR_HEAP_GRANULE
               : UINT64_MAX;
}

static bool is_within_a_burst(const rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    const uint64_t error = rr_heap_raw(heap, offset) ^ rr_guard_encode(payload, offset);

    return error == 0 || error >> LONGEST_BURST < (error & -error);
}

/* One burst may hit both the end and the size. It then leaves the low bits of one intact. Those are
 * enough to decode it, since the low bits of a product do not depend on the high bits of its
 * factors. */
static uint64_t end_through_burst(const rrmm_heap_t *heap)
{
    const uint64_t by_size = rr_granule_floor(rr_heap_decode(heap, RR_HEAP_SIZE) % RR_GUARD_LIMIT);
    const uint64_t ends[] = {rr_heap_decode(heap, RR_HEAP_END) % RR_GUARD_LIMIT, by_size,
                             by_size - RR_HEAP_GRANULE};

    for (size_t i = 0; i < RR_COUNT(ends); i++) {
        if (!rr_is_block_offset(ends[i], RR_GUARD_LIMIT) ||
            !is_within_a_burst(heap, RR_HEAP_END, ends[i]))
            continue;
        for (uint64_t size = ends[i]; rr_is_size(size, ends[i]); size++)
            if (is_within_a_burst(heap, RR_HEAP_SIZE, size))
                return ends[i];
    }
    return UINT64_MAX;
}

static uint64_t recover_end(const rrmm_heap_t *heap)
{
    /* Random bits may look like one flip, and a wrong end would lead out of the buffer. */
    const uint64_t end = corrected(heap, RR_HEAP_END);
    const uint64_t size = rr_heap_decode(heap, RR_HEAP_SIZE);

    if (end < RR_GUARD_LIMIT && (size >= RR_GUARD_LIMIT || rr_is_size(size, end)))
        return end;
    const uint64_t by_size = rr_heap_end_by_size(heap);
    return by_size < RR_GUARD_LIMIT ? by_size : end_through_burst(heap);
}

/* The payload of a word that is not valid as it stands. The flags, end and size are rebuilt only if
 * the signature shows that the heap has not been destroyed. */
static RR_COLD uint64_t recover(const rrmm_heap_t *heap, uint64_t offset, uint64_t word)
{
    const uint64_t payload = rr_guard_correct(word, offset);

    if (offset == RR_HEAP_SIGNATURE || offset > RR_HEAP_SIZE ||
        !is_within_a_burst(heap, RR_HEAP_SIGNATURE, RR_HEAP_MAGIC))
        return payload;
    if (offset == RR_HEAP_FLAGS) {
        const uint64_t copy = corrected(heap, RR_HEAP_BACKUP);
        return payload >= RR_HEAP_FLAGS_LIMIT && copy < RR_GUARD_LIMIT ? copy % RR_HEAP_FLAGS_LIMIT
                                                                       : payload;
    }
    return offset == RR_HEAP_SIZE && payload < RR_GUARD_LIMIT ? payload : recover_end(heap);
}

static uint64_t payload_of(const rrmm_heap_t *heap, uint64_t offset, uint64_t word)
{
    const uint64_t payload = rr_guard_decode(word, offset);
    const uint64_t limit = offset == RR_HEAP_FLAGS ? RR_HEAP_FLAGS_LIMIT : RR_GUARD_LIMIT;

    return RR_LIKELY(payload < limit) ? payload : recover(heap, offset, word);
}

uint64_t rr_heap_peek(const rrmm_heap_t *heap, uint64_t offset)
{
    return payload_of(heap, offset, rr_heap_raw(heap, offset));
}

uint64_t rr_heap_repair(rrmm_heap_t *heap, uint64_t offset, uint64_t limit)
{
    uint64_t payload;
    uint64_t wrong_throughout = UINT64_MAX;
    unsigned repairs = 0;

    for (unsigned tries = 0;; tries++) {
        const uint64_t word = rr_heap_raw(heap, offset);
        payload = payload_of(heap, offset, word);
        if (payload >= limit) {
            rr_heap_report_lost(heap, offset);
            return UINT64_MAX;
        }
        const uint64_t wrong = word ^ rr_guard_encode(payload, offset);
        wrong_throughout &= wrong;
        if (wrong == 0 || tries == REPAIR_TRIES)
            break;
        repairs += rr_heap_compare_and_swap(heap, offset, word, payload);
        rr_cpu_flush(rr_heap_word(heap, offset)); /* read back from memory, not the cache */
    }
    const bool stuck = wrong_throughout != 0;
    if (stuck && offset >= RR_HEAP_CONTROL_SIZE)
        rr_heap_store(heap, RR_HEAP_STUCK_WORD, offset);
    if (repairs != 0) /* or else another thread was first, and reports it */
        rr_heap_report(heap, rr_heap_word(heap, offset), RRMM_FAULT_BOOKKEEPING,
                       stuck ? RRMM_FAULT_STUCK : RRMM_FAULT_CORRECTED);
    return payload;
}

bool rr_heap_confirm(rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    if (rr_heap_peek(heap, offset) == payload)
        return rr_heap_load(heap, offset, RR_GUARD_LIMIT) == payload;
    rr_heap_report_lost(heap, offset);
    return false;
}

int rr_heap_restore(rrmm_heap_t *heap, uint64_t offset, uint64_t payload)
{
    if (rr_heap_peek(heap, offset) != payload) {
        rr_heap_store(heap, offset, payload);
        rr_cpu_flush(rr_heap_word(heap, offset));
        if (rr_heap_decode(heap, offset) == payload)
            rr_heap_report(heap, rr_heap_word(heap, offset), RRMM_FAULT_BOOKKEEPING,
                           RRMM_FAULT_CORRECTED);
    }
    return rr_holds((rr_view_t){.heap = heap}, offset, payload) ? 0 : EBADMSG;
}
