/* The store and its peers behind one interface. Each engine has one file open at a time. */
#ifndef BENCH_STORE_ENGINES_H
#define BENCH_STORE_ENGINES_H

#include "bench.h"

enum {
    NAME_LENGTH = 15,
    BATCH_SIZE = 10
};

typedef struct {
    uint32_t number;
    char name[NAME_LENGTH + 1];
} item_key_t;

typedef struct {
    /* A new file with room for `keys` values. Unless `durable`, it only outlives the process. */
    void (*create)(const char *path, size_t keys, size_t value_size, bool durable);
    void (*put)(const item_key_t *key, const void *value, size_t size);
    void (*get)(const item_key_t *key, void *to, size_t size);
    void (*close)(void);
} engine_t;

extern const engine_t store_engine, pmemobj_engine, lmdb_engine;

/* LMDB's get inside one long transaction, which sees no later put. */
void lmdb_get_from_snapshot(const item_key_t *key, void *to, size_t size);

/* Puts one value under BATCH_SIZE keys, as one change. */
void store_put_batch(const item_key_t *keys, const void *value, size_t size);
void lmdb_put_batch(const item_key_t *keys, const void *value, size_t size);

/* The store of another build of librrmm. */
const engine_t *baseline_engine(const char *library);

/* Each closes its engine's file and opens it again as a live reader. */
void store_reopen_live(const char *path);
void baseline_reopen_live(const char *path);

#endif
