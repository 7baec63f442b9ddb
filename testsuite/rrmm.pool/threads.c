/* Threads that share a parent, and threads that share a per-CPU pool while they are moved about. */
#include "pools.h"

#include <pthread.h>
#include <stdatomic.h>

#ifndef ROUNDS
#define ROUNDS 8000 /* a multiple of 40 */
#endif

enum {
    THREADS = 6
};

typedef struct {
    pthread_t thread;
    int number;
    rrmm_pool_t *pool;
    size_t bytes;
    void *pieces[ROUNDS];
} worker_t;

static worker_t workers[THREADS];
static atomic_size_t cleanups_run;
static atomic_int working;
static pthread_barrier_t barrier;
static cpus_t cpus;

static int count_cleanup(void *data)
{
    (void)data;
    cleanups_run++;
    return 0;
}

static void (*task)(worker_t *worker);

static void *run_worker(void *worker)
{
    pthread_barrier_wait(&barrier);
    task(worker);
    working--;
    pthread_barrier_wait(&barrier);
    return NULL;
}

/* The workers are sent from core to core from outside, so that they migrate in mid-call. */
static void run_workers(void (*function)(worker_t *worker), rrmm_pool_t *pool)
{
    task = function;
    working = THREADS;
    cleanups_run = 0;
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, THREADS + 1), 0);
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (worker_t){.number = i + 1, .pool = pool};
        CHECK_EQ(pthread_create(&workers[i].thread, NULL, run_worker, &workers[i]), 0);
    }
    pthread_barrier_wait(&barrier);
    uint64_t seed = 1;
    for (int cpu = -1; working != 0; usleep(20)) {
        cpu = next_cpu(&cpus, cpu) >= 0 ? next_cpu(&cpus, cpu) : next_cpu(&cpus, -1);
        const cpus_t target = only_cpu(cpu);
        const pthread_t thread = workers[random_below(&seed, THREADS)].thread;
        CHECK_EQ(pthread_setaffinity_np(thread, sizeof target, target.sets), 0);
    }
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(workers[i].thread, NULL), 0);
    CHECK_EQ(pthread_barrier_destroy(&barrier), 0);
}

/* Leaves one subpool in ten for the parent to destroy. The first worker owns the parent. */
static void make_subpools(worker_t *worker)
{
    for (size_t round = 0; round < ROUNDS; round++) {
        rrmm_pool_t *pool = make_subpool(worker->pool);
        CHECK_EQ(rrmm_pool_cleanup_register(pool, NULL, count_cleanup), 0);
        const size_t size = round % 10 * 700;
        const void *memory = filled(pool, size, worker->number);
        if (worker->number == 1)
            filled(worker->pool, 100, 0);
        CHECK(holds(memory, size, worker->number));
        if (round % 10 != 0)
            rrmm_pool_destroy(pool);
    }
}

static void threads_make_subpools_of_one_parent(void)
{
    static const unsigned kinds[] = {0, RRMM_POOL_FIXED, RRMM_POOL_INTERLEAVE, RRMM_POOL_PER_CPU};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        rrmm_pool_t *top = make_pool(NULL, kinds[i], kinds[i] == RRMM_POOL_FIXED ? 8 * MIB : 0);
        run_workers(make_subpools, top);
        CHECK_EQ(stats_of(top).subpools, THREADS * ROUNDS / 10);
        rrmm_pool_destroy(top);
        CHECK_EQ(cleanups_run, THREADS * ROUNDS);
    }
}

static size_t piece_size(size_t round)
{
    return round % 500 == 0 ? 70000 : 16 + round % 7 * 16;
}

static void share_in_full(worker_t *worker)
{
    rrmm_pool_t *pool = worker->pool;
    const char *key = rrmm_psprintf(pool, "worker %d", worker->number);
    for (size_t round = 0; round < ROUNDS; round++) {
        void *piece = worker->pieces[round] = filled(pool, piece_size(round), worker->number);
        worker->bytes += piece_size(round);
        if (round % 8 != 0)
            continue;
        void *data;
        CHECK_EQ(rrmm_pool_userdata_set(piece, key, count_cleanup, pool), 0);
        CHECK(rrmm_pool_userdata_get(&data, key, pool) == 0 && data == piece);
        CHECK_EQ(rrmm_pool_pre_cleanup_register(pool, piece, rrmm_pool_cleanup_null), 0);
        if (round % 256 == 0) {
            rrmm_pool_cleanup_kill(pool, piece, rrmm_pool_cleanup_null);
            CHECK_GE(stats_of(pool).used, worker->bytes);
        }
    }
}

static void threads_share_a_per_cpu_pool(void)
{
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_PER_CPU, 0);
    rrmm_pool_t *pools[] = {make_subpool(top), top, top};
    for (size_t i = 0; i < COUNT(pools); i++) {
        run_workers(share_in_full, pools[i]);
        for (const worker_t *worker = workers; worker < workers + THREADS; worker++) {
            for (size_t round = 0; round < ROUNDS; round++)
                CHECK(holds(worker->pieces[round], piece_size(round), worker->number));
        }
        rrmm_pool_clear(pools[i]);
        CHECK_EQ(cleanups_run, THREADS * ROUNDS / 8);
    }
    rrmm_pool_destroy(top);
}

static void drain_together(worker_t *worker)
{
    worker->bytes = drain(worker->pool, 32);
}

static void threads_use_up_a_fixed_per_cpu_pool(void)
{
    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_PER_CPU | RRMM_POOL_FIXED, 4 * MIB);
    run_workers(drain_together, pool);
    size_t total = 0;
    for (int i = 0; i < THREADS; i++)
        total += workers[i].bytes;
    CHECK(total <= 4 * MIB && total >= 4 * MIB / 100 * 98);
    CHECK_EQ(stats_of(pool).used, total);
    rrmm_pool_destroy(pool);
}

static void cores_share_no_cache_line(void)
{
    enum {
        BATCHES = 10,
        BATCH = 100
    };
    static uintptr_t lines[2][BATCHES * BATCH];
    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_PER_CPU, 0);
    for (size_t batch = 0; batch < BATCHES; batch++) {
        for (int core = 0, cpu = -1; core < 2; core++) {
            move_to_cpu(cpu = next_cpu(&cpus, cpu));
            for (size_t i = 0; i < BATCH; i++)
                lines[core][batch * BATCH + i] = (uintptr_t)filled(pool, 16, 0) / CACHE_LINE;
        }
    }
    for (size_t i = 0; i < COUNT(lines[0]); i++) {
        for (size_t k = 0; k < COUNT(lines[1]); k++)
            CHECK(lines[0][i] != lines[1][k]);
    }
    allow_cpus(&cpus);
    rrmm_pool_destroy(pool);
}

int main(void)
{
    cpus = allowed_cpus();
    RUN(threads_make_subpools_of_one_parent);
    RUN(threads_share_a_per_cpu_pool);
    RUN(threads_use_up_a_fixed_per_cpu_pool);
    RUN_IF(next_cpu(&cpus, next_cpu(&cpus, -1)) >= 0, "one CPU", cores_share_no_cache_line);
    return 0;
}
