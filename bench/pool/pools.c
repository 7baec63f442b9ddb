/* Times rrmm's pools beside APR, talloc and obstack, and prints the tables of README.md. */
#include "bench.h"

#include <rrmm/pool.h>

#include <apr_general.h>
#include <obstack.h>
#include <pthread.h>
#include <sched.h>
#include <talloc.h>

#define obstack_chunk_alloc malloc
#define obstack_chunk_free  free

#define BATCH_BAR   0.6
#define SUBPOOL_BAR 0.7
#define SCALING_BAR 1.8

enum {
    REPEATS = 201, /* many short samples, so that the median is one that was not preempted */
    BATCH = 500,
    SMALLEST = 8,
    LARGEST = 128,
    BATCH_ROUNDS = 100,
    SUBPOOL_ROUNDS = 5000,
    RESERVED_ALLOCATIONS = 100000,
    GROWING_ALLOCATIONS = 1000000, /* several times what a clear keeps */
    SHARED_SIZE = 16,
    TALLOC_POOL_SIZE = 128 << 10 /* holds a batch, with talloc's headers */
};

typedef void work_fn(int rounds);

/* Read from memory, so that no contender's inline code is compiled for a known size. */
static size_t sizes[BATCH];

/* Checks and writes an allocation, as a program would. */
static inline void use(char *memory)
{
    bench_require(memory != NULL, "an allocation");
    *memory = 1;
    bench_keep(memory);
}

static rrmm_pool_t *make_rrmm(rrmm_pool_t *parent)
{
    rrmm_pool_t *pool;
    bench_require(rrmm_pool_create(&pool, parent) == 0, "rrmm_pool_create");
    return pool;
}

static apr_pool_t *make_apr(apr_pool_t *parent)
{
    apr_pool_t *pool;
    bench_require(apr_pool_create(&pool, parent) == APR_SUCCESS, "apr_pool_create");
    return pool;
}

#define BATCHES(allocate, clear)                                                                   \
    for (int round = 0; round < rounds; round++) {                                                 \
        for (size_t i = 0; i < BATCH; i++)                                                         \
            use(allocate);                                                                         \
        (clear);                                                                                   \
    }

static void batch_rrmm(int rounds)
{
    rrmm_pool_t *pool = make_rrmm(NULL);
    BATCHES(rrmm_palloc(pool, sizes[i]), rrmm_pool_clear(pool))
    rrmm_pool_destroy(pool);
}

static void batch_rrmm_function(int rounds)
{
    rrmm_pool_t *pool = make_rrmm(NULL);
    BATCHES((rrmm_palloc)(pool, sizes[i]), rrmm_pool_clear(pool))
    rrmm_pool_destroy(pool);
}

static void batch_apr(int rounds)
{
    apr_pool_t *pool = make_apr(NULL);
    BATCHES(apr_palloc(pool, sizes[i]), apr_pool_clear(pool))
    apr_pool_destroy(pool);
}

static void batch_talloc(int rounds)
{
    void *pool = talloc_pool(NULL, TALLOC_POOL_SIZE);
    BATCHES(talloc_size(pool, sizes[i]), talloc_free_children(pool))
    talloc_free(pool);
}

static void batch_obstack(int rounds)
{
    struct obstack stack;
    obstack_init(&stack);
    void *mark = obstack_alloc(&stack, 0);
    BATCHES(obstack_alloc(&stack, (int)sizes[i]), obstack_free(&stack, mark))
    obstack_free(&stack, NULL);
}

static void subpool_rrmm(int rounds)
{
    rrmm_pool_t *parent = make_rrmm(NULL);
    for (int round = 0; round < rounds; round++) {
        rrmm_pool_t *pool = make_rrmm(parent);
        use(rrmm_palloc(pool, sizes[0]));
        rrmm_pool_destroy(pool);
    }
    rrmm_pool_destroy(parent);
}

static void subpool_apr(int rounds)
{
    apr_pool_t *parent = make_apr(NULL);
    for (int round = 0; round < rounds; round++) {
        apr_pool_t *pool = make_apr(parent);
        use(apr_palloc(pool, sizes[0]));
        apr_pool_destroy(pool);
    }
    apr_pool_destroy(parent);
}

static void subpool_talloc(int rounds)
{
    void *parent = talloc_pool(NULL, TALLOC_POOL_SIZE);
    for (int round = 0; round < rounds; round++) {
        void *context = talloc_new(parent);
        use(talloc_size(context, sizes[0]));
        talloc_free(context);
    }
    talloc_free(parent);
}

/* Obstacks have no tree, so this is a new one with no parent. */
static void subpool_obstack(int rounds)
{
    for (int round = 0; round < rounds; round++) {
        struct obstack stack;
        obstack_init(&stack);
        use(obstack_alloc(&stack, (int)sizes[0]));
        obstack_free(&stack, NULL);
    }
}

enum {
    RRMM,
    APR,
    TALLOC,
    OBSTACK,
    CONTENDERS
};

/* Prints one row; a `bar` of 0 is none. The contenders take turns, so that noise falls on all. */
static void compare(const char *name, work_fn *const work[CONTENDERS], int rounds, double bar)
{
    double samples[CONTENDERS][REPEATS];
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        for (int who = 0; who < CONTENDERS; who++) {
            const uint64_t start = bench_now_ns();
            work[who](rounds);
            samples[who][repeat] = (double)(bench_now_ns() - start) / rounds;
        }
    }
    double median[CONTENDERS];
    printf("| %s ", name);
    for (int who = 0; who < CONTENDERS; who++) {
        median[who] = bench_median(samples[who], REPEATS);
        printf("| %.1f ", median[who]);
    }
    const double ratio = median[RRMM] / median[APR];
    if (bar > 0)
        printf("| %.2f | at most %.1f: %s |\n", ratio, bar, bench_verdict(ratio <= bar));
    else
        printf("| %.2f | |\n", ratio);
}

typedef struct {
    pthread_t thread;
    cpu_set_t cpu;
    rrmm_pool_t *pool;
    int allocations;
    pthread_barrier_t *barrier;
    uint64_t start, end;
} worker_t;

static void *allocate_shared(void *argument)
{
    worker_t *worker = argument;
    rrmm_pool_t *pool = worker->pool;
    bench_require(sched_setaffinity(0, sizeof worker->cpu, &worker->cpu) == 0, "pinning a thread");
    pthread_barrier_wait(worker->barrier);
    worker->start = bench_now_ns();
    for (int left = worker->allocations; left != 0; left--)
        use(rrmm_palloc(pool, SHARED_SIZE));
    worker->end = bench_now_ns();
    return NULL;
}

/* Millions of allocations a second, from the first thread's start to the last one's end. */
static double shared_rate(rrmm_pool_t *pool, const cpu_set_t *cpus, unsigned count, int allocations)
{
    worker_t workers[2];
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, count);
    for (unsigned i = 0; i < count; i++) {
        workers[i] = (worker_t){
            .cpu = cpus[i], .pool = pool, .allocations = allocations, .barrier = &barrier};
        bench_require(pthread_create(&workers[i].thread, NULL, allocate_shared, &workers[i]) == 0,
                      "pthread_create");
    }
    uint64_t start = UINT64_MAX;
    uint64_t end = 0;
    for (unsigned i = 0; i < count; i++) {
        pthread_join(workers[i].thread, NULL);
        start = workers[i].start < start ? workers[i].start : start;
        end = workers[i].end > end ? workers[i].end : end;
    }
    pthread_barrier_destroy(&barrier);
    rrmm_pool_clear(pool);
    return 1e3 * count * allocations / (double)(end - start);
}

static void scale(const char *name, const cpu_set_t *cpus, size_t reserve, int allocations)
{
    const rrmm_pool_attr_t attr = {.reserve = reserve, .flags = RRMM_POOL_PER_CPU};
    rrmm_pool_t *pool;
    bench_require(rrmm_pool_create_ex(&pool, NULL, &attr) == 0, "rrmm_pool_create_ex");
    double one[REPEATS];
    double two[REPEATS];
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        one[repeat] = shared_rate(pool, cpus, 1, allocations);
        two[repeat] = shared_rate(pool, cpus, 2, allocations);
    }
    rrmm_pool_destroy(pool);
    const double alone = bench_median(one, REPEATS);
    const double together = bench_median(two, REPEATS);
    printf("| %s | %.0f | %.0f | %.2f | at least %.1f: %s |\n", name, alone, together,
           together / alone, SCALING_BAR, bench_verdict(together / alone >= SCALING_BAR));
}

/* Picks the first two CPUs that this process may use, if there are two. */
static bool find_two_cpus(cpu_set_t cpus[2])
{
    cpu_set_t allowed;
    bench_require(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "sched_getaffinity");
    int found = 0;
    for (size_t cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++) {
        if (CPU_ISSET(cpu, &allowed)) {
            CPU_ZERO(&cpus[found]);
            CPU_SET(cpu, &cpus[found]);
            found++;
        }
    }
    return found == 2;
}

static void *do_nothing(void *argument)
{
    return argument;
}

int main(void)
{
    static work_fn *const batch[] = {batch_rrmm, batch_apr, batch_talloc, batch_obstack};
    static work_fn *const called[] = {batch_rrmm_function, batch_apr, batch_talloc, batch_obstack};
    static work_fn *const subpool[] = {subpool_rrmm, subpool_apr, subpool_talloc, subpool_obstack};
    bench_require(apr_initialize() == APR_SUCCESS, "apr_initialize");
    uint64_t seed = 1;
    for (size_t i = 0; i < BATCH; i++)
        sizes[i] = SMALLEST + bench_random_below(&seed, LARGEST - SMALLEST + 1);

    puts("| nanoseconds for | rrmm | APR | talloc | obstack | rrmm / APR | bar |\n"
         "| --- | ---: | ---: | ---: | ---: | ---: | --- |");
    compare("500 allocations and a clear", batch, BATCH_ROUNDS, BATCH_BAR);
    compare("the same, without rrmm's inline path", called, BATCH_ROUNDS, 0);
    compare("a subpool: create, allocate, destroy", subpool, SUBPOOL_ROUNDS, SUBPOOL_BAR);
    /* Both rrmm and APR's mutexes skip atomic operations until a process has had a second thread.
     */
    pthread_t thread;
    bench_require(pthread_create(&thread, NULL, do_nothing, NULL) == 0, "pthread_create");
    pthread_join(thread, NULL);
    compare("the same, in a process with threads", subpool, SUBPOOL_ROUNDS, SUBPOOL_BAR);

    cpu_set_t cpus[2];
    if (find_two_cpus(cpus)) {
        puts("\n| millions of allocations a second | 1 thread | 2 threads | ratio | bar |\n"
             "| --- | ---: | ---: | ---: | --- |");
        scale("a per-CPU pool, within its reserve", cpus,
              (size_t)3 * RESERVED_ALLOCATIONS * SHARED_SIZE, RESERVED_ALLOCATIONS);
        scale("a per-CPU pool, growing into fresh pages", cpus, 0, GROWING_ALLOCATIONS);
    } else {
        puts("\nThe per-CPU pool needs two CPUs, and was not measured.");
    }
    apr_terminate();
    return 0;
}
