/* What the tests of pools share: short ways to make a pool and ask about it, and the CPUs. */
#ifndef TEST_POOLS_H
#define TEST_POOLS_H

#include "check.h"

#include <rrmm/pool.h>

#include <errno.h>
#include <sched.h>
#include <stdbool.h>
#include <string.h>
#include <sys/resource.h>

#define KIB          ((size_t)1 << 10)
#define MIB          ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* `call` gives NULL and sets errno to `error`. */
#define CHECK_NULL(call, error) CHECK((errno = 0, (call) == NULL && errno == (error)))

enum {
    MOST_CPUS = 8192,
    CACHE_LINE = 64
};

typedef struct {
    cpu_set_t sets[MOST_CPUS / CPU_SETSIZE];
} cpus_t;

static inline cpus_t allowed_cpus(void)
{
    cpus_t cpus;
    memset(&cpus, 0, sizeof cpus);
    CHECK_EQ(sched_getaffinity(0, sizeof cpus, cpus.sets), 0);
    return cpus;
}

static inline void allow_cpus(const cpus_t *cpus)
{
    CHECK_EQ(sched_setaffinity(0, sizeof *cpus, cpus->sets), 0);
}

/* The first of `cpus` after `cpu`, or -1. */
static inline int next_cpu(const cpus_t *cpus, int cpu)
{
    while (++cpu < MOST_CPUS) {
        if (CPU_ISSET_S((size_t)cpu, sizeof *cpus, cpus->sets))
            return cpu;
    }
    return -1;
}

static inline cpus_t only_cpu(int cpu)
{
    cpus_t cpus;
    memset(&cpus, 0, sizeof cpus);
    CPU_SET_S((size_t)cpu, sizeof cpus, cpus.sets);
    return cpus;
}

static inline void move_to_cpu(int cpu)
{
    const cpus_t cpus = only_cpu(cpu);
    allow_cpus(&cpus);
}

/* `where` is the CPU or the node, if the flags ask for one. */
static inline rrmm_pool_t *make_pool_at(rrmm_pool_t *parent, unsigned flags, size_t reserve,
                                        int where)
{
    const rrmm_pool_attr_t attr = {.reserve = reserve, .flags = flags, .cpu = where, .node = where};
    rrmm_pool_t *pool = NULL;
    CHECK_EQ(rrmm_pool_create_ex(&pool, parent, &attr), 0);
    return pool;
}

static inline rrmm_pool_t *make_pool(rrmm_pool_t *parent, unsigned flags, size_t reserve)
{
    return make_pool_at(parent, flags, reserve, 0);
}

static inline rrmm_pool_t *make_subpool(rrmm_pool_t *parent)
{
    rrmm_pool_t *pool = NULL;
    CHECK_EQ(rrmm_pool_create(&pool, parent), 0);
    return pool;
}

/* The error of a creation that must fail, and must leave its result alone. */
static inline int refusal(rrmm_pool_t *parent, rrmm_pool_attr_t attr)
{
    rrmm_pool_t *pool = parent;
    const int error = rrmm_pool_create_ex(&pool, parent, &attr);
    CHECK(pool == parent);
    return error;
}

static inline rrmm_pool_stats_t stats_of(rrmm_pool_t *pool)
{
    rrmm_pool_stats_t stats;
    CHECK_EQ(rrmm_pool_stats(pool, &stats), 0);
    return stats;
}

static inline void *filled(rrmm_pool_t *pool, size_t size, int byte)
{
    void *memory = rrmm_palloc(pool, size);
    CHECK(memory != NULL);
    return memset(memory, byte, size);
}

static inline bool holds(const void *memory, size_t size, int byte)
{
    const unsigned char *bytes = memory;
    return size == 0 || (bytes[0] == (unsigned char)byte && !memcmp(bytes, bytes + 1, size - 1));
}

/* Allocates pieces of `size` until the pool has no more, and tells how many bytes it gave. */
static inline size_t drain(rrmm_pool_t *pool, size_t size)
{
    size_t total = 0;
    errno = 0;
    for (void *memory; (memory = rrmm_palloc(pool, size)) != NULL; total += size)
        memset(memory, 0xD7, size);
    CHECK_EQ(errno, ENOMEM);
    return total;
}

/* Whether the limit on locked memory leaves room for `size` bytes. */
static inline bool can_lock(size_t size)
{
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_MEMLOCK, &limit), 0);
    return limit.rlim_cur >= size;
}

static inline long page_faults(void)
{
    struct rusage usage;
    CHECK_EQ(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_minflt + usage.ru_majflt;
}

/* A line of /proc/self/status, such as "VmRSS:", in bytes. */
static inline size_t status_bytes(const char *key)
{
    FILE *file = fopen("/proc/self/status", "r");
    CHECK(file != NULL);
    char line[256];
    do
        CHECK(fgets(line, sizeof line, file) != NULL);
    while (strncmp(line, key, strlen(key)) != 0);
    fclose(file);
    return strtoul(line + strlen(key), NULL, 10) * KIB;
}

#endif
