/* A control loop whose state table lives in an rrmm heap, as a plain block or as a safe object.
 *
 *     rrmm inject --rate 200 -- ./control-loop plain     goes wrong
 *     rrmm inject --rate 200 -- ./control-loop safe      finishes right
 *
 * To check its results, it runs a copy of each valve outside the heap, where no bit flips. */
#include <rrmm.h>

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    VALVES = 4096,
    CYCLES = 500,
    PAUSE_NS = 2 * 1000 * 1000,
    HEAP_SIZE = 512 * 1024
};

typedef struct {
    double setpoint, gain, integral, position;
} valve_t;

static rrmm_heap_t *heap;
static valve_t *plain_table; /* NULL when the table is the safe object */
static rrmm_safe_t safe_table;
static valve_t twins[VALVES];

/* A real controller would go to its fail-safe state here. */
static void must(int error, const char *what)
{
    if (error != 0) {
        printf("STOPPED: %s: %s\n", what, strerror(error));
        exit(EXIT_FAILURE);
    }
}

static valve_t load(size_t index)
{
    valve_t valve;
    if (plain_table != NULL)
        return plain_table[index];
    must(rrmm_safe_read(heap, safe_table, index * sizeof valve, &valve, sizeof valve), "read");
    return valve;
}

static void store(size_t index, valve_t valve)
{
    if (plain_table != NULL)
        plain_table[index] = valve;
    else
        must(rrmm_safe_write(heap, safe_table, index * sizeof valve, &valve, sizeof valve),
             "write");
}

/* One step of a proportional-integral controller. */
static valve_t control(valve_t valve)
{
    const double error = valve.setpoint - valve.position;
    valve.integral += error;
    valve.position += valve.gain * (error + valve.integral / 100);
    return valve;
}

static void set_up(bool safe)
{
    must(rrmm_heap_create(&heap, HEAP_SIZE, 0), "create the heap");
    if (safe)
        must(rrmm_safe_alloc_ex(heap, sizeof twins, RRMM_ECC_CRC, &safe_table), "allocate");
    else if ((plain_table = rrmm_heap_alloc(heap, sizeof twins)) == NULL)
        must(ENOMEM, "allocate");
    for (size_t i = 0; i < VALVES; i++) {
        twins[i] = (valve_t){.setpoint = (double)(i % 100 + 1), .gain = 0.02};
        store(i, twins[i]);
    }
}

/* Drives every valve once, and returns how many got a wrong command. */
static unsigned cycle(void)
{
    unsigned wrong = 0;
    for (size_t i = 0; i < VALVES; i++) {
        const valve_t valve = control(load(i));
        store(i, valve);
        twins[i] = control(twins[i]);
        wrong += valve.position != twins[i].position;
    }
    /* Reads repair what they touch; the scrub covers the rest, before a second flip joins it. */
    must(rrmm_scrub(heap, SIZE_MAX), "scrub");
    return wrong;
}

int main(int argc, char **argv)
{
    const char *kind = argc > 1 ? argv[1] : "safe";
    if (argc > 2 || (strcmp(kind, "safe") != 0 && strcmp(kind, "plain") != 0)) {
        fprintf(stderr, "usage: %s [safe|plain]\n", argv[0]);
        return 2;
    }
    set_up(strcmp(kind, "safe") == 0);
    unsigned wrong = 0;
    for (int i = 0; i < CYCLES; i++) {
        wrong += cycle();
        nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    }
    rrmm_heap_stats_t stats;
    must(rrmm_heap_stats(heap, &stats), "statistics");
    rrmm_heap_destroy(heap);
    printf("%s: %u of %d valve commands were wrong; %" PRIu64 " repairs\n",
           wrong == 0 ? "RIGHT" : "WRONG", wrong, VALVES * CYCLES, stats.corrected);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
