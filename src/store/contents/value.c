/* Encodes, decodes and repairs the bodies of protected values. */
#include "store/contents/value.h"

#include <string.h>

enum {
    RUN = 64 /* lines whose check words are unsalted at once */
};

_Static_assert(RR_CRC_LINE == 1 << RR_SALT_SHIFT, "each line has one step more than the last");

typedef struct {
    uint8_t *data, *check;
    uint64_t salt, salt_step;
} place_t;

typedef struct {
    uint8_t data[RR_CRC_LINE], check[RR_CRC_CHECK];
} line_t;

static place_t place_of(const rr_store_t *store, uint64_t body, size_t lines, size_t line)
{
    uint8_t *start = store->file.bytes + body;
    return (place_t){start + line * RR_CRC_LINE, start + lines * RR_CRC_LINE + line * RR_CRC_CHECK,
                     rr_salt(store->salt_step, body + line * RR_CRC_LINE), store->salt_step};
}

/* XORs the salt into the check words from that position on, which adds or removes it. `to` may
 * equal `from`. */
RR_INLINE void toggle_salt(place_t place, uint8_t *to, const uint8_t *from, size_t lines)
{
    typedef uint64_t pair_t __attribute__((vector_size(2 * RR_CRC_CHECK)));
    const size_t size = lines * RR_CRC_CHECK;
    pair_t salts = {place.salt, place.salt + place.salt_step};
    size_t at = 0;
    for (; at < size / sizeof salts * sizeof salts; at += sizeof salts) {
        pair_t words;
        memcpy(&words, from + at, sizeof words);
        words ^= __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
                     ? salts
                     : (pair_t){rr_le64(salts[0]), rr_le64(salts[1])};
        memcpy(to + at, &words, sizeof words);
        salts += 2 * place.salt_step;
    }
    if (at < size)
        rr_store_le64(to + at, rr_load_le64(from + at) ^ salts[0]);
}

void rr_value_salt(rr_store_t *store, uint64_t body, size_t lines)
{
    const place_t place = place_of(store, body, lines, 0);
    toggle_salt(place, place.check, place.check, lines);
}

void rr_value_write(rr_store_t *store, uint64_t body, const uint8_t *from, size_t size)
{
    const size_t lines = (size_t)rr_value_lines(size), whole = size / RR_CRC_LINE;
    place_t place = place_of(store, body, lines, 0);
    rr_store_begin_value(store, body, lines * RR_VALUE_LINE_COST);
    rr_cow_save(store, body, lines * RR_VALUE_LINE_COST);
    rr_crc_encode(place.data, place.check, from, whole);
    if (whole < lines) {
        uint8_t last[RR_CRC_LINE] = {0};
        memcpy(last, from + whole * RR_CRC_LINE, size % RR_CRC_LINE);
        place = place_of(store, body, lines, whole);
        rr_crc_encode(place.data, place.check, last, 1);
    }
    rr_value_salt(store, body, lines);
    rr_store_end_value(store, lines * RR_VALUE_LINE_COST);
}

void rr_value_add_checks(rr_store_t *store, uint64_t body, size_t lines)
{
    for (size_t i = 0; i < lines; i++) {
        uint8_t unused[RR_CRC_LINE];
        const place_t place = place_of(store, body, lines, i);
        rr_crc_encode(unused, place.check, place.data, 1);
    }
    rr_value_salt(store, body, lines);
}

/* Makes a private, corrected and unsalted copy of a line, or marks the view. */
static void fetch_line(rr_store_view_t *view, place_t place, line_t *line)
{
    toggle_salt(place, line->check, place.check, 1);
    if (RR_LIKELY(rr_crc_decode(line->data, place.data, line->check, 1) == 1))
        return;
    if (!rr_crc_correct(line->data, line->check)) {
        rr_store_expect(view, false);
        return;
    }
    view->corrected++;
    if (view->repairs) {
        memcpy(place.data, line->data, sizeof line->data);
        toggle_salt(place, place.check, line->check, 1);
    }
}

bool rr_value_equals(rr_store_t *store, uint64_t body, const uint8_t *bytes, size_t size)
{
    rr_store_view_t view = {.store = store};
    const size_t lines = (size_t)rr_value_lines(size);
    /* Most values differ in the first line. Return then, so that the read does not interrupt a
     * sequential run of puts (readahead.h). */
    if (size != 0 && memcmp(store->file.bytes + body, bytes, rr_min(size, RR_CRC_LINE)) != 0)
        return false;
    rr_store_begin_value(store, body, lines * RR_VALUE_LINE_COST);
    const bool is_same = size == 0 || memcmp(store->file.bytes + body, bytes, size) == 0;
    if (is_same)
        rr_value_verify(&view, body, lines);
    rr_store_end_value(store, lines * RR_VALUE_LINE_COST);
    return is_same && !view.damaged && view.corrected == 0;
}

void rr_value_read(rr_store_view_t *view, uint64_t body, uint8_t *to, size_t size)
{
    const size_t lines = (size_t)rr_value_lines(size), whole = size / RR_CRC_LINE;
    rr_store_begin_value(view->store, body, lines * RR_VALUE_LINE_COST);
    rr_snapshot_fetch(view->store, body, lines * RR_VALUE_LINE_COST);
    for (size_t done = 0; done < lines && !view->damaged;) {
        const place_t place = place_of(view->store, body, lines, done);
        const size_t at = done * RR_CRC_LINE;
        size_t valid = 0;
        if (done < whole) {
            uint8_t checks[RUN * RR_CRC_CHECK];
            const size_t count = rr_min(RUN, whole - done);
            toggle_salt(place, checks, place.check, count);
            valid = rr_crc_decode(to + at, place.data, checks, count);
        }
        if (valid == 0) { /* the line has a fault, or is the last and partial */
            line_t line;
            fetch_line(view, place, &line);
            memcpy(to + at, line.data, rr_min(RR_CRC_LINE, size - at));
        }
        done += rr_max(valid, 1);
    }
    rr_store_end_value(view->store, lines * RR_VALUE_LINE_COST);
    if (view->damaged && size != 0)
        memset(to, 0, size);
}

uint64_t rr_value_verify(rr_store_view_t *view, uint64_t body, size_t lines)
{
    uint64_t hash = view->store->seed;
    rr_snapshot_fetch(view->store, body, lines * RR_VALUE_LINE_COST);
    for (size_t i = 0; i < lines; i++) {
        line_t line;
        const place_t place = place_of(view->store, body, lines, i);
        fetch_line(view, place, &line);
        hash = rr_store_hash_step(hash, rr_load_le64(line.check) ^ place.salt);
    }
    return rr_store_hash_finish(hash) | 1;
}

uint64_t rr_value_digest(const rr_store_t *store, uint64_t body, size_t lines)
{
    uint64_t hash = store->seed;
    for (size_t i = 0; i < lines; i++)
        hash = rr_store_hash_step(hash, rr_load_le64(place_of(store, body, lines, i).check));
    return rr_store_hash_finish(hash) | 1;
}
