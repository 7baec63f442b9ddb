/*
 * Keeps a calibration table in a safe object, with a scrubber, while bits flip under it. The heap
 * lies in the program's own buffer, so the program can flip the bits itself.
 *
 *     cc safe.c $(pkg-config --cflags --libs rrmm) && ./a.out
 */
#include <inttypes.h>
#include <rrmm/safe.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    ENTRIES = 10000,
    UPSETS = 100,
    UPSET_SPACING = 401, /* bytes: far enough apart that no word or line is hit twice */
    SCRUB_PERIOD_MS = 10
};

static unsigned char memory[256 * 1024];

static void must(int error, const char *what)
{
    if (error != 0) {
        fprintf(stderr, "cannot %s: %s\n", what, strerror(error));
        exit(EXIT_FAILURE);
    }
}

static double calibration(size_t entry)
{
    return 1.0 + (double)entry / ENTRIES;
}

int main(void)
{
    rrmm_heap_t *heap = NULL;
    rrmm_scrubber_t *scrubber = NULL;
    rrmm_safe_t table;
    rrmm_heap_stats_t stats;
    int wrong = 0;

    must(rrmm_heap_init(&heap, memory, sizeof memory, 0), "make the heap");
    must(rrmm_safe_alloc_ex(heap, ENTRIES * sizeof(double), RRMM_ECC_CRC, &table), "allocate");
    for (size_t i = 0; i < ENTRIES; i++) {
        const double gain = calibration(i);

        must(rrmm_safe_write(heap, table, i * sizeof gain, &gain, sizeof gain), "write");
    }

    for (size_t i = 1; i <= UPSETS; i++)
        memory[i * UPSET_SPACING] ^= (unsigned char)(1U << i % 8);

    /* Reads repair what they meet, and the scrubber the rest. */
    must(rrmm_scrubber_start(&scrubber, heap, SCRUB_PERIOD_MS), "start the scrubber");
    for (size_t i = 0; i < ENTRIES; i++) {
        double gain = 0;

        must(rrmm_safe_read(heap, table, i * sizeof gain, &gain, sizeof gain), "read");
        wrong += gain != calibration(i);
    }
    must(rrmm_scrubber_stop(scrubber), "stop the scrubber");

    must(rrmm_heap_stats(heap, &stats), "get statistics");
    printf("%d bits flipped, %" PRIu64 " repaired, %d wrong values\n", UPSETS, stats.corrected,
           wrong);
    rrmm_heap_destroy(heap);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
