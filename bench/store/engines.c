/* Puts and gets in the store, libpmemobj and LMDB, each by its quickest atomic way. */
#include "engines.h"

#include <dlfcn.h>
#include <libpmemobj.h>
#include <lmdb.h>
#include <rrmm/store.h>
#include <string.h>

enum {
    OWNER_ONLY = 0600,
    SLACK = 16 << 20,
    OVERHEAD = 128,
    LIVE = RRMM_STORE_RDONLY | RRMM_STORE_LIVE
};

static size_t room_for(size_t keys, size_t value_size)
{
    return SLACK + 2 * keys * (value_size + OVERHEAD);
}

static rrmm_store_t *store;

static void store_create(const char *path, size_t keys, size_t value_size, bool durable)
{
    const unsigned flags = RRMM_STORE_CREATE | (durable ? 0 : RRMM_STORE_NOSYNC);
    bench_require(rrmm_store_open(&store, path, room_for(keys, value_size), flags) == 0, path);
}

static void store_put(const item_key_t *key, const void *value, size_t size)
{
    bench_require(rrmm_store_put(store, key->name, value, size) == 0, "rrmm_store_put");
}

static void store_get(const item_key_t *key, void *to, size_t size)
{
    bench_require(rrmm_store_get(store, key->name, to, size, NULL) == 0, "rrmm_store_get");
}

static void store_close(void)
{
    bench_require(rrmm_store_close(store) == 0, "rrmm_store_close");
}

const engine_t store_engine = {store_create, store_put, store_get, store_close};

void store_reopen_live(const char *path)
{
    store_close();
    bench_require(rrmm_store_open(&store, path, 0, LIVE) == 0, path);
}

void store_put_batch(const item_key_t *keys, const void *value, size_t size)
{
    rrmm_store_change_t changes[BATCH_SIZE];
    for (size_t i = 0; i < BATCH_SIZE; i++)
        changes[i] = (rrmm_store_change_t){.name = keys[i].name, .data = value, .size = size};
    bench_require(rrmm_store_apply(store, changes, BATCH_SIZE) == 0, "rrmm_store_apply");
}

static struct {
    rrmm_store_t *store;
    __typeof__(rrmm_store_open) *open;
    __typeof__(rrmm_store_put) *put;
    __typeof__(rrmm_store_get) *get;
    __typeof__(rrmm_store_close) *close;
} base;

static void base_create(const char *path, size_t keys, size_t value_size, bool durable)
{
    const unsigned flags = RRMM_STORE_CREATE | (durable ? 0 : RRMM_STORE_NOSYNC);
    bench_require(base.open(&base.store, path, room_for(keys, value_size), flags) == 0, path);
}

static void base_put(const item_key_t *key, const void *value, size_t size)
{
    bench_require(base.put(base.store, key->name, value, size) == 0, "the baseline's put");
}

static void base_get(const item_key_t *key, void *to, size_t size)
{
    bench_require(base.get(base.store, key->name, to, size, NULL) == 0, "the baseline's get");
}

static void base_close(void)
{
    bench_require(base.close(base.store) == 0, "the baseline's close");
}

void baseline_reopen_live(const char *path)
{
    base_close();
    bench_require(base.open(&base.store, path, 0, LIVE) == 0, "a baseline of release 1.1 or later");
}

const engine_t *baseline_engine(const char *library)
{
    static const engine_t engine = {base_create, base_put, base_get, base_close};
    void *handle = dlopen(library, RTLD_NOW | RTLD_LOCAL);
    bench_require(handle != NULL, library);
    base.open = dlsym(handle, "rrmm_store_open");
    base.put = dlsym(handle, "rrmm_store_put");
    base.get = dlsym(handle, "rrmm_store_get");
    base.close = dlsym(handle, "rrmm_store_close");
    bench_require(base.open != NULL && base.open != rrmm_store_open, "another build of librrmm");
    return &engine;
}

/* libpmemobj has no names, so it gets an array that the key's number indexes. */
static PMEMobjpool *pool;
static PMEMoid root;

static void pmem_create(const char *path, size_t keys, size_t value_size, bool durable)
{
    /* Read once in a process. With it, cache flushes take the place of msync. */
    setenv("PMEM_IS_PMEM_FORCE", durable ? "0" : "1", 1);
    pool = pmemobj_create(path, "bench", room_for(keys, value_size), OWNER_ONLY);
    bench_require(pool != NULL, path);
    root = pmemobj_root(pool, keys * sizeof(uint64_t));
    bench_require(!OID_IS_NULL(root), "pmemobj_root");
}

/* Reserving and publishing takes fewer syncs than a transaction. */
static void pmem_put(const item_key_t *key, const void *value, size_t size)
{
    uint64_t *slot = (uint64_t *)pmemobj_direct(root) + key->number;
    struct pobj_action actions[3];
    const PMEMoid fresh = pmemobj_reserve(pool, &actions[0], size, 0);
    bench_require(!OID_IS_NULL(fresh), "pmemobj_reserve");
    pmemobj_memcpy_persist(pool, pmemobj_direct(fresh), value, size);
    pmemobj_set_value(pool, &actions[1], slot, fresh.off);
    if (*slot != 0)
        pmemobj_defer_free(pool, (PMEMoid){root.pool_uuid_lo, *slot}, &actions[2]);
    bench_require(pmemobj_publish(pool, actions, *slot != 0 ? 3 : 2) == 0, "pmemobj_publish");
}

static void pmem_get(const item_key_t *key, void *to, size_t size)
{
    memcpy(to, (char *)pool + ((uint64_t *)pmemobj_direct(root))[key->number], size);
}

static void pmem_close(void)
{
    pmemobj_close(pool);
}

const engine_t pmemobj_engine = {pmem_create, pmem_put, pmem_get, pmem_close};

static MDB_env *environment;
static MDB_txn *reader;
static MDB_dbi table;
static bool is_reading;

static void lmdb_require(int error)
{
    if (error != 0)
        bench_require(false, mdb_strerror(error));
}

static void lmdb_create(const char *path, size_t keys, size_t value_size, bool durable)
{
    /* Without syncs, it is quickest when it writes through its mapping. */
    const unsigned flags = MDB_NOSUBDIR | (durable ? 0 : MDB_NOSYNC | MDB_WRITEMAP);
    lmdb_require(mdb_env_create(&environment));
    lmdb_require(mdb_env_set_mapsize(environment, 2 * room_for(keys, value_size)));
    lmdb_require(mdb_env_open(environment, path, flags, OWNER_ONLY));
    lmdb_require(mdb_txn_begin(environment, NULL, MDB_RDONLY, &reader));
    lmdb_require(mdb_dbi_open(reader, NULL, 0, &table));
    mdb_txn_reset(reader);
    is_reading = false;
}

static void lmdb_put_many(const item_key_t *keys, size_t count, const void *value, size_t size)
{
    MDB_txn *writer;
    lmdb_require(mdb_txn_begin(environment, NULL, 0, &writer));
    for (size_t i = 0; i < count; i++) {
        MDB_val name = {NAME_LENGTH, (void *)keys[i].name}, data = {size, (void *)value};
        lmdb_require(mdb_put(writer, table, &name, &data, 0));
    }
    lmdb_require(mdb_txn_commit(writer));
}

static void lmdb_put(const item_key_t *key, const void *value, size_t size)
{
    lmdb_put_many(key, 1, value, size);
}

void lmdb_put_batch(const item_key_t *keys, const void *value, size_t size)
{
    lmdb_put_many(keys, BATCH_SIZE, value, size);
}

void lmdb_get_from_snapshot(const item_key_t *key, void *to, size_t size)
{
    MDB_val name = {NAME_LENGTH, (void *)key->name}, data;
    if (!is_reading)
        lmdb_require(mdb_txn_renew(reader));
    is_reading = true;
    lmdb_require(mdb_get(reader, table, &name, &data));
    memcpy(to, data.mv_data, size);
}

static void lmdb_get(const item_key_t *key, void *to, size_t size)
{
    lmdb_get_from_snapshot(key, to, size);
    mdb_txn_reset(reader);
    is_reading = false;
}

static void lmdb_close(void)
{
    mdb_txn_abort(reader);
    mdb_env_close(environment);
}

const engine_t lmdb_engine = {lmdb_create, lmdb_put, lmdb_get, lmdb_close};
