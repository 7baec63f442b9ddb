/* The header of a store's file. */
#ifndef RR_STORE_HEADER_H
#define RR_STORE_HEADER_H

#include "store/base/view.h"

/* Sets the size of the store, and the offsets that follow from it. */
void rr_store_set_layout(rr_store_t *store, uint64_t size);

/* Writes the header of a new store, from the handle's size and seed. */
void rr_header_format(rr_store_t *store);

/* Checks, without mapping it, that a file is a complete store that this release can read: 0, or
 * EMEDIUMTYPE, ENODATA, ENOTSUP, EBADMSG, or the error of a read. It sets the store's layout, salt
 * and seed (a new seed if the old is lost), and `*length` to the length that recovery needs
 * mapped. */
int rr_header_identify(rr_store_t *store, uint64_t *length);

/* Sets the store's layout from the size in the mapped header: 0, ENODATA or EBADMSG. */
int rr_header_load_size(rr_store_t *store);

/* The bit for a word, in a mask of the header's words. */
RR_INLINE unsigned rr_header_bit(uint64_t at)
{
    return 1U << at / RR_STORE_WORD;
}

/* A mask of the words that are damaged beyond repair; all of them, if the header is another
 * store's. */
unsigned rr_header_lost(rr_store_t *store);

/* Rewrites those words from `store`, except the task and the count of objects. */
void rr_header_restore(rr_store_t *store, unsigned lost);

/* Checks every word of the header. */
void rr_header_verify(rr_store_view_t *view);

#endif
