/* The body of a protected value: its lines under the crc code, the last one padded with zeros,
 * and then their check words, each XORed with the salt of its line. The caller has made sure that
 * the body lies within the mapping. */
#ifndef RR_STORE_VALUE_H
#define RR_STORE_VALUE_H

#include "ecc/crc.h"
#include "store/base/view.h"

enum {
    RR_VALUE_LINE_COST = RR_CRC_LINE + RR_CRC_CHECK
};

RR_INLINE uint64_t rr_value_lines(uint64_t size)
{
    return (size + RR_CRC_LINE - 1) / RR_CRC_LINE;
}

void rr_value_write(rr_store_t *store, uint64_t body, const uint8_t *from, size_t size);

/* Computes check words for bytes already in the file, as if they were the lines of a value. */
void rr_value_add_checks(rr_store_t *store, uint64_t body, size_t lines);

/* Adds the store's salt to the check words of an unsalted body. */
void rr_value_salt(rr_store_t *store, uint64_t body, size_t lines);

/* Whether the value is these bytes, with no flip. */
bool rr_value_equals(rr_store_t *store, uint64_t body, const uint8_t *bytes, size_t size);

/* Copies the value out. Damage marks the view, and leaves zeros in `to`. */
void rr_value_read(rr_store_view_t *view, uint64_t body, uint8_t *to, size_t size);

/* Checks every line, and returns a non-zero digest of the corrected body. The digest distinguishes
 * a completely written body from a torn one, which mixes new lines with valid old ones. */
uint64_t rr_value_verify(rr_store_view_t *view, uint64_t body, size_t lines);

/* The same digest, of a body that has just been written. */
uint64_t rr_value_digest(const rr_store_t *store, uint64_t body, size_t lines);

#endif
