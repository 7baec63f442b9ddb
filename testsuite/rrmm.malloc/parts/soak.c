/* A long mixed load, for `make soak`: its resident memory has to level off.
 *
 * Each round is the model test with new threads, then a burst in one size of which a few blocks
 * outlive many rounds. */
#include <rrmm/override.h>

#include "../lib/model.h"

#include <time.h>

enum {
    PERIODS = 12,
    SURVIVORS = 4096,
    SURVIVORS_PER_BURST = 64
};

static void *survivors[SURVIVORS];
static uint64_t random_state = 1;

static void *burst(void *result)
{
    struct blocks *set = result;
    *set = blocks_make(32 * MIB, 64 + random_size(&random_state, 16));
    for (size_t i = 0; i < SURVIVORS_PER_BURST; i++) {
        void **survivor = &survivors[random_below(&random_state, SURVIVORS)];
        void **block = &set->table[random_below(&random_state, set->count)];
        free(*survivor);
        *survivor = *block;
        *block = NULL;
    }
    return NULL;
}

static void run_round(size_t round)
{
    struct blocks set;
    model.threads = 1 + round % MODEL_THREADS;
    model_generation();
    if (round % 2 == 0)
        burst(&set);
    else
        in_dead_thread(burst, &set);
    blocks_free(&set);
}

int main(int argc, char **argv)
{
    const long seconds = argc == 2 ? strtol(argv[1], NULL, 10) : 0;
    if (seconds < PERIODS) {
        fprintf(stderr, "usage: %s SECONDS, at least %d\n", argv[0], PERIODS);
        return EXIT_FAILURE;
    }
    model.steps = 5000;
    model.size_bits = 22;
    model.large_share = 200;
    model_seed(1);
    /* The survivors take this long to reach their full number. */
    size_t round = 0;
    while (round < 4 * SURVIVORS / SURVIVORS_PER_BURST)
        run_round(round++);

    size_t thirds[3] = {0};
    const time_t start = time(NULL);
    printf("| seconds | rounds | live KiB | resident KiB |\n| ---: | ---: | ---: | ---: |\n");
    for (long period = 0; period < PERIODS; period++) {
        uint64_t live = 0, held = 0, rounds = 0;
        do {
            run_round(round++);
            live += live_bytes();
            held += resident();
            rounds++;
        } while (time(NULL) - start < seconds * (period + 1) / PERIODS);
        thirds[period * 3 / PERIODS] += (size_t)(held / rounds / (PERIODS / 3));
        printf("| %ld | %zu | %" PRIu64 " | %" PRIu64 " |\n", (long)(time(NULL) - start), round,
               live / rounds / KIB, held / rounds / KIB);
        fflush(stdout);
    }
    model.threads = MODEL_THREADS;
    model_empty();
    for (size_t i = 0; i < SURVIVORS; i++)
        free(survivors[i]);
    CHECK_EQ(live_bytes(), 0);
    CHECK_UNDER(resident(), IDLE_LIMIT);
    CHECK_LE(thirds[2], thirds[0] + thirds[0] / 8);
    puts("Resident memory levelled off.");
    return EXIT_SUCCESS;
}
