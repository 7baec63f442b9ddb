/* Times sealing, checking and scrubbing beside memcpy, the steps of a scrub, and writes. */
#include "bench.h"
#include "ecc/cpu.h"

#include <rrmm.h>
#include <string.h>

enum {
    MOST_SAMPLES = 501,
    STEP = 16384,
    PAGE = 4096,
    GROUP = 64 << 10,
    PROGRAM_ROOM = 8 << 20
};

enum {
    COPY,
    SEAL,
    CHECK,
    SCRUB,
    JOBS
};

static uint64_t seed = 1;

static double cpu_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * (double)BENCH_NS_PER_SECOND + (double)now.tv_nsec;
}

static uint8_t *random_bytes(size_t size)
{
    uint64_t *const words = aligned_alloc(PAGE, size);

    bench_require(words != NULL, "memory");
    for (size_t i = 0; i < size / sizeof *words; i++)
        words[i] = bench_random(&seed);
    return (uint8_t *)words;
}

static rrmm_heap_t *heap_for(size_t size)
{
    rrmm_heap_t *heap = NULL;

    bench_require(rrmm_heap_create(&heap, RRMM_HEAP_MIN_SIZE + size, 0) == 0, "a heap");
    return heap;
}

static void time_bulk(const char *name, size_t size, size_t samples, double bar)
{
    static double times[JOBS][MOST_SAMPLES];
    uint8_t *const data = random_bytes(size), *const from = random_bytes(size);
    uint8_t *const to = random_bytes(size);
    rrmm_heap_t *const heap = heap_for(rrmm_seal_size(size));
    double speeds[JOBS];
    rrmm_seal_t seal;

    for (size_t sample = 0; sample < samples; sample++) {
        for (int job = 0; job < JOBS; job++) {
            const double start = cpu_ns();

            if (job == COPY)
                bench_keep(memcpy(to, from, size));
            else if (job == SEAL)
                bench_require(rrmm_seal(heap, data, size, &seal) == 0, "sealing");
            else if (job == CHECK)
                bench_require(rrmm_seal_check(heap, seal) == 0, "checking");
            else
                bench_require(rrmm_scrub(heap, SIZE_MAX) == 0, "scrubbing");
            times[job][sample] = cpu_ns() - start;
        }
        bench_require(rrmm_unseal(heap, seal) == 0, "unsealing");
    }
    printf("| %s | %.1f%% |", name, 100.0 * (double)rrmm_seal_size(size) / (double)size);
    for (int job = 0; job < JOBS; job++) {
        speeds[job] = (double)size / bench_median(times[job], samples);
        printf(" %.1f |", speeds[job]);
    }
    printf(" %.2f |", speeds[CHECK] / speeds[COPY]);
    if (bar > 0)
        printf(" (bar %.2f: %s)", bar, bench_verdict(speeds[CHECK] / speeds[COPY] >= bar));
    printf("\n");
    rrmm_heap_destroy(heap);
    free(data), free(from), free(to);
}

/* The longest call in a pass that is made in steps. */
static double longest_step(rrmm_heap_t *heap)
{
    enum {
        CALLS = 24 /* the scan of a group, a repair of each stripe, and the heap's own words */
    };
    double longest = 0;

    for (int call = 0; call < CALLS; call++) {
        const double start = cpu_ns();

        (void)rrmm_scrub(heap, STEP);

        const double took = cpu_ns() - start;
        longest = took > longest ? took : longest;
    }
    return longest;
}

static void time_steps(const char *name, size_t flips, size_t corrupt)
{
    enum {
        SAMPLES = 51
    };
    uint8_t *const data = random_bytes(GROUP);
    rrmm_heap_t *const heap = heap_for(2 * STEP);
    double times[SAMPLES];
    rrmm_seal_t seal;

    for (size_t sample = 0; sample < SAMPLES; sample++) {
        bench_require(rrmm_seal(heap, data, GROUP, &seal) == 0, "sealing");
        for (size_t flip = 0; flip < flips; flip++)
            data[flip * (GROUP / flips) + sample] ^= 1;
        for (size_t at = 0; at < corrupt; at++)
            data[at] = (uint8_t)bench_random(&seed);
        times[sample] = longest_step(heap);
        bench_require((rrmm_unseal(heap, seal) == 0) == (corrupt <= PAGE), "the repair");
    }
    printf("| %s | %.0f |\n", name, bench_median(times, SAMPLES) / 1e3);
    rrmm_heap_destroy(heap);
    free(data);
}

/* Changes one entry of a table: by rrmm_seal_write, and by unsealing and sealing again. */
static void time_writes(const char *name, size_t size, bool in_heap)
{
    enum {
        SAMPLES = 21,
        WRITES = 2000
    };
    rrmm_heap_t *const heap = heap_for(2 * size);
    uint64_t *const table = in_heap ? rrmm_heap_alloc(heap, size) : malloc(size);
    double writing[SAMPLES], resealing[SAMPLES];
    rrmm_seal_t seal;

    bench_require(table != NULL, "memory");
    bench_require(rrmm_seal(heap, memset(table, 1, size), size, &seal) == 0, "sealing");
    for (size_t sample = 0; sample < SAMPLES; sample++) {
        const double start = cpu_ns();

        for (uint64_t value = 0; value < WRITES; value++) {
            uint64_t *const entry = table + bench_random(&seed) % (size / sizeof value);

            bench_require(rrmm_seal_write(heap, seal, entry, &value, sizeof value) == 0, "writing");
        }

        const double middle = cpu_ns();
        bench_require(rrmm_unseal(heap, seal) == 0, "unsealing");
        table[0]++;
        bench_require(rrmm_seal(heap, table, size, &seal) == 0, "sealing");
        resealing[sample] = cpu_ns() - middle;
        writing[sample] = (middle - start) / WRITES;
    }
    printf("| %s | %.1f | %.0f |\n", name, bench_median(writing, SAMPLES) / 1e3,
           bench_median(resealing, SAMPLES) / 1e3);
    rrmm_heap_destroy(heap);
    if (!in_heap)
        free(table);
}

static void time_program(void)
{
    enum {
        SAMPLES = 21
    };
    double sealing[SAMPLES], scrubbing[SAMPLES];
    rrmm_heap_stats_t stats;

    for (size_t sample = 0; sample < SAMPLES; sample++) {
        rrmm_heap_t *const heap = heap_for(PROGRAM_ROOM);
        const double start = cpu_ns();

        bench_require(rrmm_seal_program(heap) == 0, "sealing the program");
        sealing[sample] = cpu_ns() - start;
        bench_require(rrmm_scrub(heap, SIZE_MAX) == 0, "scrubbing");
        scrubbing[sample] = cpu_ns() - start - sealing[sample];
        rrmm_heap_stats(heap, &stats);
        rrmm_heap_destroy(heap);
    }
    printf("\n| this program: KiB of heap | ms to seal | ms to scrub |\n| --- | --- | --- |\n");
    printf("| %zu | %.2f | %.2f |\n", stats.used / 1024, bench_median(sealing, SAMPLES) / 1e6,
           bench_median(scrubbing, SAMPLES) / 1e6);
}

int main(void)
{
    printf("On the `%s` path:\n\n", rr_cpu_path_name());
    printf("| size | space | memcpy GB/s | seal GB/s | check GB/s | scrub GB/s | check / memcpy |\n"
           "| --- | --- | --- | --- | --- | --- | --- |\n");
    time_bulk("256 KiB", 256 << 10, MOST_SAMPLES, 0);
    time_bulk("64 MiB", 64 << 20, 21, 0.5);
    printf("\n| damage in 64 KiB | longest step of a scrub, µs |\n| --- | --- |\n");
    time_steps("none", 0, 0);
    time_steps("one flip", 1, 0);
    time_steps("a flip in every sector", GROUP / 512, 0);
    time_steps("a corrupt page", 0, PAGE);
    time_steps("all of it corrupt", 0, GROUP);
    printf(
        "\n| table | 8-byte `rrmm_seal_write`, µs | unseal and seal, µs |\n| --- | --- | --- |\n");
    time_writes("64 KiB", GROUP, false);
    time_writes("16 MiB", 16 << 20, false);
    time_writes("16 MiB, a block of the heap", 16 << 20, true);
    time_program();
    return 0;
}
