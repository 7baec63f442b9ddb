/* The program that the campaign runs under rrmm inject. It goes in rounds, and each heap takes one
 * fault in a round, so that no fault ever meets what is left of another:
 *
 *     open the gate   faults land                    all wait     all wait
 *          |-- steps ------|------ more steps ----------|-- audit ---|
 *
 * The workers do not know when the faults will land, so those land at any instruction. There are
 * several heaps because stopping the threads costs far more than a fault does. */
#include "site.h"

#include <inttypes.h>
#include <pthread.h>

enum {
    STEPS_AFTER_FAULT = 6 * SITES, /* of each worker */
    CORES_TO_FILL = 2
};

static tally_t *tally;
static site_t *sites[SITES];
static pthread_barrier_t barrier;
static atomic_uint started, failures;

static void step(worker_t *worker)
{
    site_step(sites[bench_random_below(&worker->random, SITES)], worker);
}

static void work_through_faults(worker_t *worker, uint32_t faults_before)
{
    /* To wait for every worker would cost a time slice where they outnumber the cores. */
    const bool opens = ++started == CORES_TO_FILL;
    while (tally->gate.faults == faults_before) {
        /* It shuts with no fault when no stuck bit is in use. Read first, so that none slips in. */
        if (opens && tally->gate.open == 0 && tally->gate.faults == faults_before)
            tally->gate.open = 1;
        step(worker);
    }
    for (int i = 0; i < STEPS_AFTER_FAULT; i++)
        step(worker);
}

/* Tells the worker's own sites of the lines that are new. */
static void read_record(const worker_t *worker, FILE *record)
{
    char line[128];
    clearerr(record);
    while (fgets(line, sizeof line, record) != NULL) {
        uintptr_t start;
        size_t size;
        bench_require(sscanf(line, "%*s %" SCNxPTR " %zu", &start, &size) == 2, "a bad record");
        for (unsigned i = worker->index; i < SITES; i += WORKERS)
            site_note_damage(sites[i], (place_t){start, start + size});
    }
}

static void audit(worker_t *worker)
{
    for (unsigned i = worker->index; i < SITES; i += WORKERS) {
        const outcome_t outcome = site_audit(sites[i], worker);
        if (outcome != RIGHT) {
            tally->outcomes[outcome]++;
            failures++;
        }
    }
}

/* Goes by the injector's count, so that a heap which it passed over does not count as right. */
static void count_right(uint32_t faults)
{
    const unsigned failed = atomic_exchange(&failures, 0);
    tally->outcomes[RIGHT] += faults > failed ? faults - failed : 0;
}

static void *work(void *argument)
{
    worker_t *worker = argument;
    FILE *record = fopen(RECORD_FILE, "r");
    bench_require(record != NULL, "cannot open the record");
    for (uint32_t faults = 0; faults < tally->orders.faults;) {
        const uint32_t before = faults;
        work_through_faults(worker, before);
        pthread_barrier_wait(&barrier);
        faults = tally->gate.faults;
        started = 0;
        read_record(worker, record);
        audit(worker);
        pthread_barrier_wait(&barrier);
        if (worker->index == 0)
            count_right(faults - before);
    }
    fclose(record);
    return NULL;
}

int main(void)
{
    bench_require(access(TALLY_FILE, F_OK) == 0, "the workload is for campaign to run");
    tally = tally_map(TALLY_FILE);
    static worker_t workers[WORKERS];
    uint64_t seed = tally->orders.seed;
    for (unsigned i = 0; i < WORKERS; i++) {
        workers[i] =
            (worker_t){i, bench_random(&seed), malloc(tally->orders.most_size + sizeof(uint64_t))};
        bench_require(workers[i].buffer != NULL, "no memory");
    }
    for (unsigned i = 0; i < SITES; i++)
        sites[i] = site_create(tally, &workers[0]);

    pthread_t threads[WORKERS];
    pthread_barrier_init(&barrier, NULL, WORKERS);
    for (unsigned i = 1; i < WORKERS; i++)
        bench_require(pthread_create(&threads[i], NULL, work, &workers[i]) == 0, "no thread");
    work(&workers[0]);
    for (unsigned i = 1; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    return EXIT_SUCCESS;
}
