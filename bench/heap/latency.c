/* Times every call of one random workload on a heap, on libc's malloc and on mimalloc. It prints
 * percentiles, and writes the whole tail to the file named, for latency.gp. */
#include "bench.h"

#include <dlfcn.h>
#include <rrmm/heap.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SLOTS = 10000,
    CALLS = 1000000, /* of each kind */
    RUNS = 3,
    SIZE_DOUBLINGS = 12, /* sizes from 16 bytes to 64 KiB, each doubling as likely as another */
    HEAP_SIZE = 128 << 20
};

typedef struct {
    const char *name;
    void *(*alloc)(size_t);
    void (*free)(void *);
} allocator_t;

static rrmm_heap_t *heap;
static const char *heap_name = "rrmm heap, locked";

static void *heap_alloc(size_t size)
{
    return rrmm_heap_alloc(heap, size);
}

static void heap_free(void *ptr)
{
    rrmm_heap_free(heap, ptr);
}

static void *no_alloc(size_t size)
{
    static char block;
    (void)size;
    return &block;
}

static void no_free(void *ptr)
{
    (void)ptr;
}

static void make_heap(void)
{
    if (rrmm_heap_create(&heap, HEAP_SIZE, RRMM_HEAP_LOCKED) == 0)
        return;
    /* Past `ulimit -l`, touching every page does as well on a machine that does not swap. */
    void *buffer = malloc(HEAP_SIZE);
    bench_require(buffer != NULL, "memory for the heap");
    bench_require(rrmm_heap_init(&heap, memset(buffer, 1, HEAP_SIZE), HEAP_SIZE, 0) == 0, "a heap");
    heap_name = "rrmm heap, touched";
}

/* [0] is alloc and [1] is free. */
static double times[2][CALLS];

static void run(const allocator_t *allocator)
{
    static char *slots[SLOTS];
    uint64_t seed = 1;

    memset(times, 0, sizeof times);
    memset(slots, 0, sizeof slots);
    for (size_t call = 0; call < CALLS; call++) {
        char **slot = &slots[bench_random_below(&seed, SLOTS)];
        const uint32_t base = 16U << bench_random_below(&seed, SIZE_DOUBLINGS);
        const size_t size = base + bench_random_below(&seed, base);

        const uint64_t start = bench_now_ns();
        allocator->free(*slot);
        const uint64_t middle = bench_now_ns();
        *slot = allocator->alloc(size);
        times[0][call] = (double)(bench_now_ns() - middle);
        times[1][call] = (double)(middle - start);
        bench_require(*slot != NULL, "allocating");
        **slot = 1;
    }
}

/* Shared with the runs. */
typedef struct {
    double least[2][CALLS];
    double most[2];
} results_t;

static void keep(results_t *results, bool first)
{
    for (size_t kind = 0; kind < 2; kind++) {
        if (first)
            results->most[kind] = 0;
        for (size_t call = 0; call < CALLS; call++) {
            if (first || times[kind][call] < results->least[kind][call])
                results->least[kind][call] = times[kind][call];
            if (times[kind][call] > results->most[kind])
                results->most[kind] = times[kind][call];
        }
    }
}

/* Every run makes the same calls from the same state, in a new process. An interrupt seldom strikes
 * the same call twice, while the allocator's own delays recur: so keep each call's least time. */
static void run_repeatedly(const allocator_t *allocator, results_t *results)
{
    for (int i = 0; i < RUNS; i++) {
        int status = 0;
        fflush(NULL);
        const pid_t child = fork();
        if (child == 0) {
            if (allocator->alloc == heap_alloc)
                make_heap();
            run(allocator);
            keep(results, i == 0);
            _exit(EXIT_SUCCESS);
        }
        bench_require(child > 0 && waitpid(child, &status, 0) == child && status == 0, "a run");
    }
}

/* The time that one call in `one_in` reaches. */
static double tail(const double *sorted, double one_in)
{
    return sorted[CALLS - (size_t)(CALLS / one_in + 0.5)];
}

static void report(const char *name, size_t kind, results_t *results, FILE *data)
{
    double *sample = results->least[kind];
    const double step = 1.2589254117941673; /* a tenth of a decade */
    const double median = bench_median(sample, CALLS);
    double one_in = 1;

    printf("| %s | %s | %.0f | %.0f | %.0f | %.0f | %.0f |\n", name, kind == 0 ? "alloc" : "free",
           median, tail(sample, 100), tail(sample, 10000), sample[CALLS - 1], results->most[kind]);
    fprintf(data, "\"%s\"\n", name);
    while ((one_in *= step) < CALLS + 1)
        fprintf(data, "%.2f %.0f\n", one_in, tail(sample, one_in));
    fputs("\n\n", data);
}

int main(int argc, char **argv)
{
    bench_require(argc == 2, "usage: latency DATA-FILE");
    FILE *data = fopen(argv[1], "w");
    results_t *results =
        mmap(NULL, sizeof *results, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bench_require(data != NULL && results != MAP_FAILED, "opening the data file");

    make_heap(); /* to learn its name */
    rrmm_heap_destroy(heap);
    allocator_t allocators[] = {{"the clock alone", no_alloc, no_free},
                                {heap_name, heap_alloc, heap_free},
                                {"glibc", malloc, free},
                                {"mimalloc", NULL, NULL}};
    void *mimalloc = dlopen("libmimalloc.so.2", RTLD_NOW | RTLD_LOCAL);
    if (mimalloc != NULL) {
        allocators[3].alloc = (void *(*)(size_t))dlsym(mimalloc, "mi_malloc");
        allocators[3].free = (void (*)(void *))dlsym(mimalloc, "mi_free");
    }

    puts("| latency, ns | call | p50 | p99 | p99.99 | maximum | with interrupts |");
    puts("| --- | --- | --- | --- | --- | --- | --- |");
    for (size_t i = 0; i < sizeof allocators / sizeof *allocators; i++) {
        if (allocators[i].alloc == NULL) {
            printf("| %s | not installed | | | | | |\n", allocators[i].name);
            continue;
        }
        run_repeatedly(&allocators[i], results);
        report(allocators[i].name, 0, results, data);
        report(allocators[i].name, 1, results, data);
    }
    return fclose(data) != 0;
}
