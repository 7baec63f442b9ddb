/* Finds the objects of a store whose bookkeeping is damaged. It never scans for plausible bytes, so
 * what was removed or cleared stays gone. It has two sources: the index, and the sequence of block
 * headers. An entry above a lost page of the heap is reached from its bucket, since chains run
 * downwards; one below it, or in a lost bucket, is reached through the headers. */
#ifndef RR_STORE_SALVAGE_H
#define RR_STORE_SALVAGE_H

#include "store/contents/index.h"

typedef struct {
    uint64_t entry;     /* 0 once it is discarded */
    uint64_t key;       /* that its name should have */
    uint64_t name_hash; /* a wider hash of the name */
    rr_object_t object;
    uint64_t size;
    bool is_indexed;
} rr_salvaged_t;

typedef struct {
    rr_salvaged_t *found; /* from malloc; each entry and each name is there once */
    size_t count, capacity;
    bool trusts_keys, out_of_memory;
} rr_salvage_t;

/* 0 or ENOMEM. Unless `trusts_keys`, the entries' keys may come from another seed. */
int rr_salvage(rr_store_t *store, bool trusts_keys, rr_salvage_t *salvage);

#endif
