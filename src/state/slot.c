/* Moves bytes in and out of slots, on the fast paths of the crc code. */
#include "state/slot.h"

enum {
    CHUNK_LINES = 16, /* in one buffer on the stack */
    CHUNK = CHUNK_LINES * RR_CRC_LINE
};

/* One to one in each check word, and not linear, so that two lines' errors do not cancel. */
static uint64_t sum_checks(const uint8_t *checks, size_t first_line, size_t lines)
{
    const uint64_t golden_ratio = UINT64_C(0x9E3779B97F4A7C15);
    uint64_t place = first_line * golden_ratio, sum = 0;

#pragma GCC unroll 4
    for (size_t i = 0; i < lines; i++, place += golden_ratio) {
        uint64_t word = rr_load_le64(checks + i * RR_CRC_CHECK) + place;

        word = (word ^ word >> 32) * UINT64_C(0xD1342543DE82EF95);
        sum += word ^ word >> 29;
    }
    return sum;
}

/* Encodes a last line of fewer than 64 bytes, padded with zeros. */
static void encode_part(uint8_t *data, uint8_t *check, const uint8_t *from, size_t size)
{
    uint8_t padded[RR_CRC_LINE] = {0};

    __builtin_memcpy(padded, from, size);
    rr_crc_encode(data, check, padded, 1);
}

uint64_t rr_state_digest(const void *bytes, size_t size)
{
    _Alignas(RR_CACHE_LINE) uint8_t unused[CHUNK], checks[CHUNK_LINES * RR_CRC_CHECK];
    const uint8_t *const from = bytes;
    const size_t whole = size / RR_CRC_LINE;
    uint64_t digest = 0;

    for (size_t line = 0; line < whole; line += CHUNK_LINES) {
        const size_t lines = rr_min(whole - line, CHUNK_LINES);

        rr_crc_encode(unused, checks, from + line * RR_CRC_LINE, lines);
        digest += sum_checks(checks, line, lines);
    }
    if (size % RR_CRC_LINE != 0) {
        encode_part(unused, checks, from + whole * RR_CRC_LINE, size % RR_CRC_LINE);
        digest += sum_checks(checks, whole, 1);
    }
    return digest;
}

void rr_state_write(const struct rr_state *state, unsigned slot, const void *from)
{
    static const uint8_t zeros[RR_CRC_LINE];
    const size_t whole = state->size / RR_CRC_LINE;

    if (from == NULL) {
        for (size_t line = 0; line < state->lines; line++)
            rr_crc_encode(rr_state_line(state, slot, line), rr_state_check(state, slot, line),
                          zeros, 1);
        return;
    }
    rr_crc_encode(rr_state_line(state, slot, 0), rr_state_check(state, slot, 0), from, whole);
    if (whole < state->lines)
        encode_part(rr_state_line(state, slot, whole), rr_state_check(state, slot, whole),
                    (const uint8_t *)from + whole * RR_CRC_LINE, state->size % RR_CRC_LINE);
}

RR_INLINE size_t decode(const struct rr_state *state, unsigned slot, size_t line, uint8_t *to,
                        size_t lines)
{
    return rr_crc_decode(to, rr_state_line(state, slot, line), rr_state_check(state, slot, line),
                         lines);
}

/* Stores the bytes that differ, and returns whether they read back correctly from memory. */
static bool restore(volatile uint8_t *cells, const uint8_t *found, const uint8_t *right,
                    size_t size)
{
    bool stored = true;

    for (size_t i = 0; i < size; i++) {
        if (found[i] == right[i])
            continue;
        cells[i] = right[i];
        rr_cpu_flush((const void *)(uintptr_t)&cells[i]);
        stored = stored && cells[i] == right[i];
    }
    return stored;
}

RR_COLD rrmm_fault_outcome_t rr_state_repair(const struct rr_state *state, unsigned slot,
                                             size_t line, struct rr_line *copy)
{
    uint8_t *const data = rr_state_line(state, slot, line);
    uint8_t *const check = rr_state_check(state, slot, line);
    struct rr_line found;

    __builtin_memcpy(found.data, data, sizeof found.data);
    __builtin_memcpy(found.check, check, sizeof found.check);
    /* From here on the compiler must use the copy, and not the memory that it came from. */
    __asm__("" : "+m"(found));
    *copy = found;
    if (rr_crc_decode(copy->data, found.data, found.check, 1) == 1)
        return RRMM_FAULT_CORRECTED;
    if (!rr_crc_correct(copy->data, copy->check))
        return RRMM_FAULT_UNCORRECTABLE;

    const bool data_stored = restore(data, found.data, copy->data, sizeof found.data);
    const bool check_stored = restore(check, found.check, copy->check, sizeof found.check);
    const rrmm_fault_outcome_t outcome =
        data_stored && check_stored ? RRMM_FAULT_CORRECTED : RRMM_FAULT_STUCK;
    rr_heap_report(state->heap, data, RRMM_FAULT_DATA, outcome);
    return outcome;
}

size_t rr_state_scan(const struct rr_state *state, unsigned slot, size_t line, size_t end)
{
    _Alignas(RR_CACHE_LINE) uint8_t unused[CHUNK];

    while (line < end) {
        const size_t lines = rr_min(end - line, CHUNK_LINES);
        const size_t valid = decode(state, slot, line, unused, lines);

        line += valid;
        if (valid < lines)
            break;
    }
    return line;
}

bool rr_state_verify(const struct rr_state *state, unsigned slot, uint64_t *digest)
{
    *digest = 0;
    for (size_t line = 0;;) {
        const size_t bad = rr_state_scan(state, slot, line, state->lines);
        struct rr_line copy;

        *digest += sum_checks(rr_state_check(state, slot, line), line, bad - line);
        if (bad >= state->lines)
            return true;
        if (rr_state_repair(state, slot, bad, &copy) == RRMM_FAULT_UNCORRECTABLE)
            return false;
        *digest += sum_checks(copy.check, bad, 1);
        line = bad + 1;
    }
}

static bool fetch(const struct rr_state *state, unsigned slot, size_t line, struct rr_line *copy,
                  bool repair)
{
    if (decode(state, slot, line, copy->data, 1) == 1)
        return true;
    if (!repair)
        return false;
    if (rr_state_repair(state, slot, line, copy) != RRMM_FAULT_UNCORRECTABLE)
        return true;
    rr_heap_report(state->heap, rr_state_line(state, slot, line), RRMM_FAULT_DATA,
                   RRMM_FAULT_UNCORRECTABLE);
    return false;
}

bool rr_state_copy_out(const struct rr_state *state, unsigned slot, size_t offset, void *to,
                       size_t length, bool repair)
{
    for (size_t done = 0; done < length;) {
        const size_t line = (offset + done) / RR_CRC_LINE, skip = (offset + done) % RR_CRC_LINE;
        const size_t whole = skip == 0 ? (length - done) / RR_CRC_LINE : 0;
        uint8_t *const next = (uint8_t *)to + done;
        size_t size = whole == 0 ? 0 : decode(state, slot, line, next, whole) * RR_CRC_LINE;

        if (size == 0) {
            struct rr_line copy;

            if (!fetch(state, slot, line, &copy, repair))
                return false;
            size = rr_min(length - done, RR_CRC_LINE - skip);
            __builtin_memcpy(next, copy.data + skip, size);
        }
        done += size;
    }
    return true;
}
