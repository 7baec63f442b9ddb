/*
 * Where everything lies in a store's file; rrmm-store(5) is the specification. A file of any
 * version must open in every later release, so no number here may change.
 *
 *     0        64       4128     8192                                heap_end         size
 *     +--------+--------+--------+-----------------------------------+----------------+
 *     | header | slot 0 | slot 1 | heap: entries, data blocks, free  | index: buckets |
 *     +--------+--------+--------+-----------------------------------+----------------+
 *
 *     bucket -> entry  | key | next | data | name, five bytes a word ... |
 *                                      |
 *               data block             +-> | kind | size | body |
 *
 * Every word but the magic is a guarded word (ecc/guard.h). The body of a value is its data in
 * lines of 64 bytes, then one check word of the crc code for each line; the body of a plain block
 * is the user's bytes, unprotected.
 *
 * Version 3 has the layout of version 1. It adds a salt to every guarded word past the header and
 * to every check word, which depends on the offset and on the store's seed, so that misplaced bytes
 * fail their check. Also, the first word of a data block identifies the name that owns it.
 */
#ifndef RR_STORE_FORMAT_H
#define RR_STORE_FORMAT_H

#include "os/compiler.h"

#define RR_STORE_MAGIC "\x89RRMMST\n"

enum {
    RR_STORE_VERSION_UNSALTED = 1,
    RR_STORE_VERSION_LONG = 2, /* in place of 1, while the log may need a long record */
    RR_STORE_VERSION = 3,
    RR_STORE_WORD = 8,
    RR_STORE_PAYLOAD_BITS = 40
};

/* The header. */
enum {
    RR_AT_MAGIC = 0,
    RR_AT_VERSION = 8,
    RR_AT_SIZE = 16,
    RR_AT_SEED = 24,
    RR_AT_STATE = 32, /* 2 * the last change known to be committed, + 1 if checkpointed */
    RR_AT_TASK = 40,
    RR_AT_OBJECTS = 48,
    RR_AT_LONG = 56, /* the number of the last long record or task change, which sets it last */
    RR_AT_LOG = 64,
    RR_AT_HEAP = 8192
};

/* Work that is too large for a log record, but can safely be restarted after a crash. */
typedef enum {
    RR_TASK_NONE,
    RR_TASK_CLEAR,
    RR_TASK_REINDEX,
    RR_TASK_REPAIR, /* rebuild the bookkeeping, unless it is consistent */
    RR_TASK_REKEY,  /* rebuild it, and give the entries the keys of a new seed */
    RR_TASK_LONG    /* never in the header: it starts a long record, so that 1.0 refuses it */
} rr_task_t;

/* A log record: these words, then pairs of an offset and the payload that belongs there. */
enum {
    RR_RECORD_NUMBER = 0,
    RR_RECORD_COUNT = 8,
    RR_RECORD_BODY = 16,
    RR_RECORD_BODY_SIZE = 24,
    RR_RECORD_DIGEST = 32,
    RR_RECORD_SUM = 40,
    RR_RECORD_PAIRS = 48,
    RR_PAIR_SIZE = 2 * RR_STORE_WORD,
    RR_SLOT_SIZE = (RR_AT_HEAP - RR_AT_LOG) / 2,
    RR_RECORD_PAIRS_MAX = (RR_SLOT_SIZE - RR_RECORD_PAIRS) / RR_PAIR_SIZE
};

/* An entry. The key holds a hash of the name, with the name's length in its low bits. That length
 * is never 0, which distinguishes a key from a data block's label. */
enum {
    RR_ENTRY_KEY = 0,
    RR_ENTRY_NEXT = 8,
    RR_ENTRY_DATA = 16, /* the offset of the data block, or 0 if it is lost, plus its kind */
    RR_ENTRY_NAME = 24,
    RR_KEY_LENGTH_BITS = 8,
    RR_KEY_LENGTH_MASK = (1 << RR_KEY_LENGTH_BITS) - 1,
    RR_NAME_BYTES_PER_WORD = RR_STORE_PAYLOAD_BITS / 8
};

/* A data block. */
enum {
    RR_DATA_LABEL = 0, /* a length of 0, its rrmm_store_kind_t, and the rest of its owner's key */
    RR_DATA_SIZE = 8,
    RR_DATA_BODY = 16,
    RR_LABEL_KIND_MASK = 3 << RR_KEY_LENGTH_BITS,
    RR_BLOCK_ALIGNMENT = 16
};

/* Each whole unit of the size gives this many buckets to the index. */
enum {
    RR_STORE_UNIT = 1024,
    RR_BUCKETS_PER_UNIT = 2
};

#define RR_STORE_GOLDEN         UINT64_C(0x9E3779B97F4A7C15)
#define RR_STORE_GOLDEN_INVERSE UINT64_C(0xF1DE83E19937733D)

/* The salt grows by one step for each 64 bytes of offset, so it is 0 in the header. */
enum {
    RR_SALT_SHIFT = 6
};

/* The step of version 3, which is odd. That of the versions before is 0. */
RR_INLINE uint64_t rr_salt_step(uint64_t seed)
{
    return (2 * seed + 1) * RR_STORE_GOLDEN;
}

RR_INLINE uint64_t rr_salt(uint64_t step, uint64_t at)
{
    return (at >> RR_SALT_SHIFT) * step;
}

/* The salted offset, with which the word at `at` is encoded. */
RR_INLINE uint64_t rr_salted(uint64_t step, uint64_t at)
{
    return at + rr_salt(step, at);
}

/* One step of the hash behind names, record sums and digests. */
RR_INLINE uint64_t rr_store_hash_step(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * RR_STORE_GOLDEN;
    return hash ^ hash >> 32;
}

/* Ends a hash, and keeps as many bits as a guarded word holds. */
RR_INLINE uint64_t rr_store_hash_finish(uint64_t hash)
{
    return rr_store_hash_step(hash, 0) >> (64 - RR_STORE_PAYLOAD_BITS);
}

#endif
