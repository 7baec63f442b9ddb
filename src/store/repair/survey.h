/*
 * Finds the objects of a store whose bookkeeping is damaged. It never searches, so what was removed
 * or cleared stays gone. It has two witnesses: the index, and the chain of headers. An entry above
 * a lost page of the heap is reached from its bucket, since chains run downwards; one below it, or
 * in a lost bucket, is reached by the headers.
 */
#ifndef RR_STORE_SURVEY_H
#define RR_STORE_SURVEY_H

#include "store/contents/index.h"

typedef struct {
    uint64_t entry; /* 0 once it is given up */
    uint64_t key;   /* that its name should have */
    uint64_t print; /* a wider hash of the name */
    rr_object_t object;
    uint64_t size;
    bool is_indexed;
} rr_found_t;

typedef struct {
    rr_found_t *found; /* from malloc; each entry and each name is there once */
    size_t count, room;
    bool trusts_keys, out_of_memory;
} rr_store_survey_t;

/* 0 or ENOMEM. Unless it `trusts_keys`, they may be those of another seed. */
int rr_survey(rr_store_t *store, bool trusts_keys, rr_store_survey_t *survey);

#endif
