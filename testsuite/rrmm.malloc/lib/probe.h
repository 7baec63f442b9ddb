/* What the malloc tests share: gauges read from the kernel, not from the
 * allocator, and sets of blocks whose contents can be checked. Nothing here
 * calls malloc unless that is its job. */
#ifndef TEST_PROBE_H
#define TEST_PROBE_H

#include "cases.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

/* The most that a process with no live data may keep resident. */
#define IDLE_LIMIT (64 * MIB)

/* Hides a value, so that the compiler neither folds nor warns of its use. */
static inline size_t opaque(size_t value)
{
    volatile size_t copy = value;
    return copy;
}

static inline void *opaque_pointer(void *pointer)
{
    void *volatile copy = pointer;
    return copy;
}

static inline size_t page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

#define CHECK_UNDER(value, limit) CHECK_OP(value, <, limit)

#define CHECK_REFUSED(call, error)                                                                 \
    do {                                                                                           \
        errno = 0;                                                                                 \
        CHECK((call) == NULL);                                                                     \
        CHECK_EQ(errno, error);                                                                    \
    } while (0)

/* Gauges */

/* A figure in kB from a file of /proc, in bytes. */
static inline size_t gauge(const char *path, const char *key)
{
    char text[8192];
    int file = open(path, O_RDONLY);
    if (file < 0)
        skip_test("/proc is absent");
    ssize_t length = read(file, text, sizeof text - 1);
    close(file);
    CHECK(length > 0);
    text[length] = '\0';
    const char *line = strstr(text, key);
    CHECK(line != NULL);
    return (size_t)strtoull(line + strlen(key), NULL, 10) * KIB;
}

static inline size_t status_bytes(const char *key)
{
    return gauge("/proc/self/status", key);
}

static inline size_t resident(void)
{
    return status_bytes("VmRSS:");
}

static inline size_t peak_resident(void)
{
    return status_bytes("VmHWM:");
}

static inline size_t growth(size_t now, size_t before)
{
    return now > before ? now - before : 0;
}

static inline size_t page_faults(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return (size_t)usage.ru_minflt + (size_t)usage.ru_majflt;
}

static inline size_t mappings(void)
{
    char text[4096];
    size_t lines = 0;
    ssize_t length;
    int file = open("/proc/self/maps", O_RDONLY);
    if (file < 0)
        skip_test("/proc is absent");
    while ((length = read(file, text, sizeof text)) > 0)
        for (ssize_t i = 0; i < length; i++)
            lines += text[i] == '\n';
    close(file);
    return lines;
}

/* Each power of two up to 2^bits is as likely as the next. */
static inline size_t random_size(uint64_t *state, size_t bits)
{
    return random_below(state, (size_t)2 << random_below(state, bits));
}

/* Contents */

static inline bool all_bytes(const void *block, size_t size, int value)
{
    const unsigned char *bytes = block;
    return size == 0 ||
           (bytes[0] == (unsigned char)value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

enum {
    TOUCH_STRIDE = 4096
};

/* Makes every page of a block resident, for less work than filling it. */
static inline void touch(void *block, size_t size, size_t mark)
{
    volatile unsigned char *bytes = block;
    for (size_t i = 0; i < size; i += TOUCH_STRIDE)
        bytes[i] = (unsigned char)(mark | 1);
    if (size > 0)
        bytes[size - 1] = (unsigned char)(mark | 1);
}

static inline bool touched(const void *block, size_t size, size_t mark)
{
    const unsigned char *bytes = block;
    for (size_t i = 0; i < size; i += TOUCH_STRIDE)
        if (bytes[i] != (unsigned char)(mark | 1))
            return false;
    return size == 0 || bytes[size - 1] == (unsigned char)(mark | 1);
}

static inline void *touched_block(size_t size)
{
    void *block = malloc(size);
    CHECK(block != NULL);
    touch(block, size, 0);
    return block;
}

/* A set of touched blocks of one size. Its table is mapped apart from the
 * heap, and goes with the last block. */
struct blocks {
    void **table;
    size_t count, size;
};

static inline struct blocks blocks_plan(size_t total, size_t size)
{
    struct blocks set = {.count = total / size, .size = size};
    set.table = mmap(NULL, set.count * sizeof(void *), PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(set.table != MAP_FAILED);
    return set;
}

static inline struct blocks blocks_make(size_t total, size_t size)
{
    struct blocks set = blocks_plan(total, size);
    for (size_t i = 0; i < set.count; i++)
        set.table[i] = touched_block(size);
    return set;
}

static inline void blocks_shuffle(struct blocks *set)
{
    uint64_t state = 1;
    for (size_t i = set->count; i > 1; i--) {
        size_t other = random_below(&state, i);
        void *block = set->table[other];
        set->table[other] = set->table[i - 1];
        set->table[i - 1] = block;
    }
}

/* Frees all but every `stride`th block. */
static inline void blocks_thin(struct blocks *set, size_t stride)
{
    for (size_t i = 0; i < set->count; i++)
        if (i % stride != 0) {
            free(set->table[i]);
            set->table[i] = NULL;
        }
}

static inline void blocks_free(struct blocks *set)
{
    for (size_t i = 0; i < set->count; i++) {
        CHECK(set->table[i] == NULL || touched(set->table[i], set->size, 0));
        free(set->table[i]);
    }
    CHECK(munmap(set->table, set->count * sizeof(void *)) == 0);
}

/* Threads */

typedef void *thread_fn(void *argument);

/* Stacks are small, to keep them out of the gauges and the address space. */
static inline pthread_t start_thread(thread_fn *body, void *argument)
{
    pthread_t thread;
    pthread_attr_t attr;
    CHECK(pthread_attr_init(&attr) == 0);
    CHECK(pthread_attr_setstacksize(&attr, 256 * KIB) == 0);
    CHECK(pthread_create(&thread, &attr, body, argument) == 0);
    pthread_attr_destroy(&attr);
    return thread;
}

static inline void join_thread(pthread_t thread)
{
    CHECK(pthread_join(thread, NULL) == 0);
}

static inline void in_dead_thread(thread_fn *body, void *argument)
{
    join_thread(start_thread(body, argument));
}

struct errand {
    thread_fn *body;
    void *argument;
};

static sem_t errand_done;

static inline void *run_then_idle(void *argument)
{
    const struct errand *errand = argument;
    errand->body(errand->argument);
    sem_post(&errand_done);
    for (;;)
        pause();
    return NULL;
}

/* Runs `body` in a thread that then sleeps for good. */
static inline void in_idle_thread(thread_fn *body, void *argument)
{
    struct errand errand = {body, argument};
    CHECK(sem_init(&errand_done, 0, 0) == 0);
    start_thread(run_then_idle, &errand);
    CHECK(sem_wait(&errand_done) == 0);
}

#endif
