/*
 * The error-correcting code of `--protect`: check data for one page, which can be made and dropped
 * without reading any other. These are pure functions.
 *
 * Each sector has a CRC32C, which finds damage and locates one or two flipped bits. The page has a
 * 64-bit digest, which must confirm every correction. A sector that is damaged beyond that can be
 * rebuilt from parity over several pages, which the caller keeps.
 */
#ifndef RR_ECC_PAGE_H
#define RR_ECC_PAGE_H

#include "ecc/sector.h"

typedef union {
    struct rr_sector sectors[RR_PAGE_SECTORS];
    uint8_t bytes[RR_GROUP_PAGE];
} rr_page_t;

/* A page's "sums": its checksums and its digest. */
typedef struct {
    uint32_t crcs[RR_PAGE_SECTORS];
    uint64_t digest;
    uint64_t guard; /* a hash of the above, and of the page's identity */
} rr_page_sums_t;

/* `identity` is any number that tells this page from others, such as its address. */
void rr_page_encode(rr_page_sums_t *sums, const rr_page_t *page, uint64_t identity);

/* Whether the sums are undamaged, and were made for that identity. */
bool rr_page_sums_are_valid(const rr_page_sums_t *sums, uint64_t identity);

/* The quick check, by the CRCs alone. */
bool rr_page_matches(const rr_page_sums_t *sums, const rr_page_t *page);

/* XORs `page` into `parity`. */
void rr_page_add(rr_page_t *parity, const rr_page_t *page);

/* Corrects the sectors that it can, and returns whether the digest then confirms the page.
 * `rebuilt` is the page as rebuilt from parity, which may itself be wrong in any sector. With NULL
 * it corrects only one flip in each sector, and takes microseconds rather than milliseconds. */
bool rr_page_correct(const rr_page_sums_t *sums, rr_page_t *page, const rr_page_t *rebuilt);

#endif
