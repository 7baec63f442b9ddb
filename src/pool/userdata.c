/* A pool's user data: a hash trie, in which each level branches on two more bits of the key's hash.
 * It never rehashes, so it wastes no pool memory on old tables. */
#include "pool/pool.h"

#include <errno.h>
#include <string.h>

#define FNV_OFFSET UINT64_C(0xCBF29CE484222325)
#define FNV_PRIME  UINT64_C(0x100000001B3)

enum {
    BRANCH_BITS = 2,
    BRANCHES = 1 << BRANCH_BITS
};

struct rr_userdata {
    rr_userdata_t *branches[BRANCHES];
    const char *key;
    void *data;
    char copy[]; /* of the key, unless the caller keeps it */
};

/* The link that holds `key`, or the empty one where it belongs. */
static rr_userdata_t **find(rrmm_pool_t *pool, const char *key)
{
    uint64_t hash = FNV_OFFSET;
    for (const char *byte = key; *byte != '\0'; byte++)
        hash = (hash ^ (unsigned char)*byte) * FNV_PRIME;
    /* FNV's low bits depend on the low bits of the key alone. */
    hash ^= hash >> 32;
    rr_userdata_t **link = &pool->userdata;
    for (; *link != NULL && strcmp((*link)->key, key) != 0; hash >>= BRANCH_BITS)
        link = &(*link)->branches[hash % BRANCHES];
    return link;
}

static rr_userdata_t *make_entry(rrmm_pool_t *pool, const char *key, bool copy_key)
{
    const size_t key_size = copy_key ? strlen(key) + 1 : 0;
    rr_userdata_t *entry = rr_pool_alloc(pool, sizeof *entry + key_size, RRMM_POOL_ALIGNMENT);
    if (entry != NULL) {
        *entry = (rr_userdata_t){.key = copy_key ? entry->copy : key};
        memcpy(entry->copy, key, key_size);
    }
    return entry;
}

static int set(const void *data, const char *key, rrmm_cleanup_fn *cleanup, rrmm_pool_t *pool,
               bool copy_key)
{
    if (pool == NULL || key == NULL)
        return EINVAL;
    /* As in APR, the data is stored as const but returned as non-const. */
    void *value = (void *)(uintptr_t)data;
    rr_pool_lock_if_per_cpu(pool);
    rr_userdata_t **link = find(pool, key);
    rr_userdata_t *entry = *link != NULL ? *link : make_entry(pool, key, copy_key);
    const bool done =
        entry != NULL && (cleanup == NULL || rr_cleanup_add(pool, &pool->cleanups, value, cleanup));
    if (done) {
        entry->data = value;
        *link = entry;
    }
    rr_pool_unlock_if_per_cpu(pool);
    return done ? 0 : rr_pool_out_of_memory(pool);
}

int rrmm_pool_userdata_set(const void *data, const char *key, rrmm_cleanup_fn *cleanup,
                           rrmm_pool_t *pool)
{
    return set(data, key, cleanup, pool, true);
}

int rrmm_pool_userdata_setn(const void *data, const char *key, rrmm_cleanup_fn *cleanup,
                            rrmm_pool_t *pool)
{
    return set(data, key, cleanup, pool, false);
}

int rrmm_pool_userdata_get(void **data, const char *key, rrmm_pool_t *pool)
{
    if (data == NULL || key == NULL || pool == NULL)
        return EINVAL;
    rr_pool_lock_if_per_cpu(pool);
    const rr_userdata_t *entry = *find(pool, key);
    *data = entry != NULL ? entry->data : NULL;
    rr_pool_unlock_if_per_cpu(pool);
    return 0;
}
