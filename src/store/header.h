/* The header of a store's file. */
#ifndef RR_STORE_HEADER_H
#define RR_STORE_HEADER_H

#include "store/view.h"

/* Sets the size of the store, and the places that follow from it. */
void rr_store_lay_out(rrmm_store_t *store, uint64_t size);

/* Writes the header of a new store, from the handle's size and seed. */
void rr_header_format(rrmm_store_t *store);

/* Tells, without mapping it, whether a file is a whole store that this release can read: 0, or
 * EMEDIUMTYPE, ENODATA, ENOTSUP, EBADMSG, or the error of a read. It gives the seed. */
int rr_header_identify(const rr_file_t *file, uint64_t *seed);

/* Lays the store out by the size in the mapped header: 0, ENODATA or EBADMSG. */
int rr_header_measure(rrmm_store_t *store);

/* Checks every word of the header. */
void rr_header_verify(rr_store_view_t *view);

#endif
