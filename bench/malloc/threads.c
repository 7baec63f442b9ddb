/* Starting threads, and the workloads in which a block is freed by another thread than its own. */
#include "workload.h"

#include <pthread.h>
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>

enum {
    MAX_THREADS = 1024,
    CACHE_LINE = 64
};

struct thread {
    pthread_t id;
    size_t index;
    thread_body_fn *body;
    const void *context;
    pthread_barrier_t *all_started;
};

static void *thread_main(void *argument)
{
    const struct thread *thread = argument;
    pthread_barrier_wait(thread->all_started);
    thread->body(thread->index, thread->context);
    return NULL;
}

double run_threads(size_t count, thread_body_fn *body, const void *context)
{
    struct thread threads[MAX_THREADS];
    pthread_barrier_t all_started;

    bench_require(count <= MAX_THREADS, "too many threads");
    const uint64_t start = bench_now_ns();
    if (count == 1) {
        /* glibc takes no lock until a second thread exists; it must keep that advantage. */
        body(0, context);
        return bench_seconds_since(start);
    }
    bench_require(pthread_barrier_init(&all_started, NULL, (unsigned)count) == 0, "barrier");
    for (size_t i = 0; i < count; i++) {
        threads[i] = (struct thread){
            .index = i, .body = body, .context = context, .all_started = &all_started};
        bench_require(pthread_create(&threads[i].id, NULL, thread_main, &threads[i]) == 0,
                      "starting a thread");
    }
    for (size_t i = 0; i < count; i++) {
        pthread_join(threads[i].id, NULL);
    }
    pthread_barrier_destroy(&all_started);
    return bench_seconds_since(start);
}

/* A ring of trays from one producer to one consumer. Passing a whole tray at a time keeps the
 * cost of the ring small beside that of the allocator.
 *
 *     trays:  [ empty | full | full | being filled | empty ]
 *                       ^ emptied     ^ filled                  (both modulo TRAYS) */
enum {
    TRAYS = 16,
    TRAY_BLOCKS = 256
};
struct ring {
    alignas(CACHE_LINE) atomic_size_t filled;
    alignas(CACHE_LINE) atomic_size_t emptied;
    alignas(CACHE_LINE) void *trays[TRAYS][TRAY_BLOCKS];
};

struct handoff {
    struct ring *rings;
    size_t largest, trays;
};

/* Acquires what the other side released with the count: the tray's contents, or the tray. */
static void await_count(const atomic_size_t *count, size_t least)
{
    while (atomic_load_explicit(count, memory_order_acquire) < least) {
        sched_yield();
    }
}

static void produce(struct ring *ring, const struct handoff *handoff, uint64_t seed)
{
    for (size_t tray = 0; tray < handoff->trays; tray++) {
        await_count(&ring->emptied, tray < TRAYS ? 0 : tray - TRAYS + 1);
        for (size_t i = 0; i < TRAY_BLOCKS; i++) {
            ring->trays[tray % TRAYS][i] = new_random_block(&seed, handoff->largest);
        }
        atomic_store_explicit(&ring->filled, tray + 1, memory_order_release);
    }
}

static void consume(struct ring *ring, const struct handoff *handoff)
{
    for (size_t tray = 0; tray < handoff->trays; tray++) {
        await_count(&ring->filled, tray + 1);
        for (size_t i = 0; i < TRAY_BLOCKS; i++) {
            char *block = ring->trays[tray % TRAYS][i];
            bench_require(*block == 1, "a block changed on its way");
            free(block);
        }
        atomic_store_explicit(&ring->emptied, tray + 1, memory_order_release);
    }
}

static void handoff_thread(size_t index, const void *context)
{
    const struct handoff *handoff = context;
    struct ring *ring = &handoff->rings[index / 2];
    if (index % 2 == 0) {
        produce(ring, handoff, index);
    } else {
        consume(ring, handoff);
    }
}

double workload_handoff(const size_t *parameters)
{
    static struct ring rings[MAX_THREADS / 2];
    const size_t pairs = parameters[0];
    bench_require(pairs <= MAX_THREADS / 2, "too many pairs");
    const struct handoff handoff = {
        .rings = rings, .largest = parameters[1], .trays = parameters[2] / pairs / TRAY_BLOCKS};
    return run_threads(2 * pairs, handoff_thread, &handoff);
}

/* Each short-lived thread replaces some of the blocks that earlier, dead threads left to it. */
enum {
    ESTATE_BLOCKS = 1000,
    CALLS_PER_LIFE = 1000
};
struct churn {
    void *(*estates)[ESTATE_BLOCKS];
    size_t largest, generation;
};

static void churn_thread(size_t index, const void *context)
{
    const struct churn *churn = context;
    uint64_t seed = (uint64_t)churn->generation * MAX_THREADS + index;
    for (size_t i = 0; i < CALLS_PER_LIFE; i++) {
        void **slot = &churn->estates[index][bench_random_below(&seed, ESTATE_BLOCKS)];
        free(*slot);
        *slot = new_random_block(&seed, churn->largest);
    }
}

double workload_churn(const size_t *parameters)
{
    static void *estates[MAX_THREADS][ESTATE_BLOCKS];
    struct churn churn = {.estates = estates, .largest = parameters[1]};
    double seconds = 0;
    for (; churn.generation < parameters[2]; churn.generation++) {
        seconds += run_threads(parameters[0], churn_thread, &churn);
    }
    return seconds;
}
