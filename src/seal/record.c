/* Writes, reads and repairs the two copies of a seal's record. */
#include "seal/record.h"

#include <errno.h>

enum {
    START_LOW,
    START_HIGH,
    MARKER_LOW,
    MARKER_HIGH,
    SERIAL,
    SIZE,
    FLAGS,
    SUM,
    WORDS
};

enum {
    RECORD_SIZE = WORDS * RR_HEAP_WORD,
    COPIES = 2,
    HALF_BITS = 32
};

uint64_t rr_seal_raw_size(size_t size)
{
    return COPIES * RECORD_SIZE + (uint64_t)rr_seal_region_check_size(size) +
           rr_seal_region_groups(size) * RR_HEAP_WORD;
}

static uint64_t offset_of(rr_raw_t raw, size_t copy, size_t word)
{
    return raw.offset + (copy == 0 ? 0 : raw.size - RECORD_SIZE) + word * RR_HEAP_WORD;
}

static uint64_t offset_of_reported(rr_raw_t raw, size_t group)
{
    return offset_of(raw, 1, 0) - (group + 1) * RR_HEAP_WORD;
}

static uint64_t encode(uint64_t payload, uint64_t place)
{
    return rr_guard_encode(payload, place + RR_SEAL_SKEW);
}

/* Both are relaxed: the heap's lock, or publishing the object, orders them. */
static uint64_t get(const rrmm_heap_t *heap, uint64_t place)
{
    return atomic_load_explicit(rr_heap_word(heap, place), memory_order_relaxed);
}

static void put(rrmm_heap_t *heap, uint64_t place, uint64_t word)
{
    atomic_store_explicit(rr_heap_word(heap, place), word, memory_order_relaxed);
}

/* Reads a word that 1.1 wrote too. */
static uint64_t peek(const rrmm_heap_t *heap, uint64_t place)
{
    const uint64_t word = get(heap, place);
    const uint64_t payload = rr_guard_correct(word, place + RR_SEAL_SKEW);

    return payload < RR_GUARD_LIMIT ? payload
                                    : rr_guard_correct(word, place + RR_HEAP_OLD_SEAL_SKEW);
}

static uint64_t sum_of(const uint64_t words[WORDS])
{
    uint64_t sum = 1;

    for (size_t word = 0; word < SUM; word++)
        sum = (sum ^ sum >> HALF_BITS ^ words[word]) * UINT64_C(0x9E3779B97F4A7C15);
    return (sum ^ sum >> HALF_BITS) % RR_GUARD_LIMIT;
}

static uint8_t *check_of(rrmm_heap_t *heap, rr_raw_t raw)
{
    return (uint8_t *)heap + (size_t)raw.offset + RECORD_SIZE;
}

int rr_seal_begin(struct rr_seal *seal, uint64_t *handle)
{
    const int error =
        rr_raw_alloc(seal->heap, rr_seal_raw_size(seal->region.size), handle, &seal->raw);
    const uint64_t start =
        seal->region.start - ((seal->flags & RR_SEAL_INSIDE) != 0 ? (uintptr_t)seal->heap : 0);
    uint64_t words[WORDS] = {[START_LOW] = (uint32_t)start,
                             [START_HIGH] = start >> HALF_BITS,
                             [MARKER_LOW] = (uint32_t)seal->marker,
                             [MARKER_HIGH] = (uint64_t)seal->marker >> HALF_BITS,
                             [SERIAL] = seal->serial,
                             [SIZE] = seal->region.size,
                             [FLAGS] = seal->flags};

    if (error != 0)
        return error;
    words[SUM] = sum_of(words);
    for (size_t copy = 0; copy < COPIES; copy++) {
        for (size_t word = 0; word < WORDS; word++) {
            const uint64_t place = offset_of(seal->raw, copy, word);

            put(seal->heap, place, encode(words[word], place));
        }
    }
    for (size_t group = 0; group < rr_seal_region_groups(seal->region.size); group++)
        rr_seal_set_reported(seal, group, 0);
    seal->region.check = check_of(seal->heap, seal->raw);
    return 0;
}

/* Takes each word from the first copy in which it is correctable; or, if `only` is below COPIES,
 * from that copy alone. */
static bool read_words(const rrmm_heap_t *heap, rr_raw_t raw, size_t only, uint64_t words[WORDS])
{
    for (size_t word = 0; word < WORDS; word++) {
        words[word] = RR_GUARD_LIMIT;
        for (size_t copy = 0; copy < COPIES && words[word] >= RR_GUARD_LIMIT; copy++) {
            if (only == COPIES || only == copy)
                words[word] = peek(heap, offset_of(raw, copy, word));
        }
        if (words[word] >= RR_GUARD_LIMIT)
            return false;
    }
    return words[SUM] == sum_of(words) && words[SIZE] == (size_t)words[SIZE] &&
           rr_seal_raw_size((size_t)words[SIZE]) == raw.size;
}

static void restore(rrmm_heap_t *heap, uint64_t place, uint64_t payload)
{
    const uint64_t found = get(heap, place);

    if (RR_LIKELY(found == encode(payload, place)))
        return;
    put(heap, place, encode(payload, place));
    if (found == rr_guard_encode(payload, place + RR_HEAP_OLD_SEAL_SKEW))
        return; /* 1.1's encoding is no fault */
    rr_heap_report(heap, rr_heap_word(heap, place), RRMM_FAULT_BOOKKEEPING,
                   get(heap, place) == encode(payload, place) ? RRMM_FAULT_CORRECTED
                                                              : RRMM_FAULT_STUCK);
}

int rr_seal_load(struct rr_seal *seal, rrmm_heap_t *heap, rr_raw_t raw)
{
    uint64_t words[WORDS];
    bool found = false;

    for (size_t only = 0; only <= COPIES && !found && raw.size >= COPIES * RECORD_SIZE; only++)
        found = read_words(heap, raw, only, words);
    if (!found) {
        rr_heap_report_lost(heap, raw.offset);
        return EBADMSG;
    }
    for (size_t copy = 0; copy < COPIES; copy++)
        for (size_t word = 0; word < WORDS; word++)
            restore(heap, offset_of(raw, copy, word), words[word]);

    const uintptr_t base = (words[FLAGS] & RR_SEAL_INSIDE) != 0 ? (uintptr_t)heap : 0;
    *seal = (struct rr_seal){
        .heap = heap,
        .raw = raw,
        .region = {.start = base + (uintptr_t)(words[START_LOW] | words[START_HIGH] << HALF_BITS),
                   .size = (size_t)words[SIZE],
                   .check = check_of(heap, raw)},
        .flags = (unsigned)words[FLAGS],
        .marker = (uintptr_t)(words[MARKER_LOW] | words[MARKER_HIGH] << HALF_BITS),
        .serial = words[SERIAL]};
    return 0;
}

unsigned rr_seal_reported(const struct rr_seal *seal, size_t group)
{
    const uint64_t place = offset_of_reported(seal->raw, group);
    const uint64_t found = peek(seal->heap, place);
    const unsigned stripes = found >> RR_GROUP_STRIPES == 0 ? (unsigned)found : 0;

    restore(seal->heap, place, stripes);
    return stripes;
}

void rr_seal_set_reported(const struct rr_seal *seal, size_t group, unsigned stripes)
{
    const uint64_t place = offset_of_reported(seal->raw, group);

    put(seal->heap, place, encode(stripes, place));
}
