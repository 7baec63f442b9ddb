/* The cost of one call of malloc, calloc, realloc or free at each size up to a limit. Prints a
 * point for each size; the workload's time is that of a million calls, as a geometric mean. */
#include "workload.h"

#include <math.h>

enum call {
    CALL_MALLOC,
    CALL_CALLOC,
    CALL_REALLOC,
    CALL_FREE,
    CALL_PAIR /* malloc and free */
};
enum {
    SMALLEST = 16,
    SWEEP_BLOCKS = 512,
    SWEEP_BYTES = 16 << 20,
    MAX_BATCH = 4096,
    NS_PER_SIZE = 6000000,
    CALLS_REPORTED = 1000000
};

/* Only the first byte is written: touching every page would time the kernel, not the call. */
static void *first_use(void *block)
{
    return touch(block, 1);
}

/* Takes one batch of blocks through its life, and returns the nanoseconds spent in `call`. */
static uint64_t run_batch(enum call call, size_t size, size_t count)
{
    void *blocks[MAX_BATCH];
    const size_t first_size = call == CALL_REALLOC ? size / 2 : size;

    const uint64_t start = bench_now_ns();
    for (size_t i = 0; i < count; i++) {
        blocks[i] = first_use(call == CALL_CALLOC ? calloc(1, size) : malloc(first_size));
    }
    const uint64_t allocated = bench_now_ns();
    for (size_t i = 0; call == CALL_REALLOC && i < count; i++) {
        blocks[i] = first_use(realloc(blocks[i], size));
    }
    const uint64_t grown = bench_now_ns();
    for (size_t i = 0; i < count; i++) {
        free(blocks[i]);
    }
    if (call == CALL_FREE || call == CALL_PAIR) {
        return bench_now_ns() - (call == CALL_FREE ? grown : start);
    }
    return call == CALL_REALLOC ? grown - allocated : allocated - start;
}

static double ns_per_call(enum call call, size_t size, size_t count)
{
    uint64_t spent = 0;
    uint64_t calls = 0;

    run_batch(call, size, count); /* The first batch pays for growing the heap. */
    const uint64_t start = bench_now_ns();
    do {
        spent += run_batch(call, size, count);
        calls += count;
    } while (bench_now_ns() - start < NS_PER_SIZE);
    return (double)spent / (double)calls;
}

/* 16, 24, 32, 48, 64, ...: powers of two alone would flatter allocators that round up to them. */
static size_t next_size(size_t size)
{
    const bool power_of_two = (size & (size - 1)) == 0;
    return size + size / (power_of_two ? 2 : 3);
}

/* A batch has as many blocks as fit in `bytes`, up to `blocks`. */
struct range {
    size_t smallest, largest, bytes, blocks;
};

static double sweep_range(enum call call, struct range range)
{
    double log_sum = 0;
    unsigned points = 0;

    bench_require(SMALLEST <= range.smallest && range.smallest <= range.largest &&
                      range.largest <= range.bytes,
                  "sizes must rise from 16 bytes or more to no more than a batch");
    for (size_t size = range.smallest; size <= range.largest; size = next_size(size)) {
        const size_t fitting = range.bytes / size;
        const double ns = ns_per_call(call, size, fitting < range.blocks ? fitting : range.blocks);
        printf("point: %zu %.2f\n", size, ns);
        log_sum += log(ns);
        points++;
    }
    return exp(log_sum / points) * CALLS_REPORTED / (double)BENCH_NS_PER_SECOND;
}

static double sweep(enum call call, size_t largest)
{
    return sweep_range(call, (struct range){SMALLEST, largest, SWEEP_BYTES, SWEEP_BLOCKS});
}

double workload_batches(const size_t *parameters)
{
    return sweep_range(
        CALL_PAIR, (struct range){parameters[0], parameters[1], parameters[2] << 20, MAX_BATCH});
}

double workload_sweep_malloc(const size_t *parameters)
{
    return sweep(CALL_MALLOC, parameters[0]);
}

double workload_sweep_calloc(const size_t *parameters)
{
    return sweep(CALL_CALLOC, parameters[0]);
}

double workload_sweep_realloc(const size_t *parameters)
{
    return sweep(CALL_REALLOC, parameters[0]);
}

double workload_sweep_free(const size_t *parameters)
{
    return sweep(CALL_FREE, parameters[0]);
}
