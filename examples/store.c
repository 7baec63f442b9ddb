/* A controller that gets its state back after a restart. Run it a few times, or kill it and run it
 * again; `rrmm store list --long controller.store` shows what it keeps, also while it runs.
 *
 *     cc store.c $(pkg-config --cflags --libs rrmm)
 */
#include <errno.h>
#include <inttypes.h>
#include <rrmm/store.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    STORE_SIZE = 1 << 20,
    CYCLES_A_RUN = 10,
    TREND_LENGTH = 256,
    TARGET = 2000
};

/* What must be right: protected values, which have to agree with each other. */
struct counts {
    uint32_t boots, cycles;
};

static void require(int error, const char *what)
{
    if (error != 0) {
        fprintf(stderr, "cannot %s: %s\n", what, strerror(error));
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    rrmm_store_t *store;
    const char *path = argc > 1 ? argv[1] : "controller.store";
    require(rrmm_store_open(&store, path, STORE_SIZE, RRMM_STORE_CREATE), "open the store");

    struct counts counts = {0, 0};
    int32_t position = 0;
    rrmm_store_read_t reads[] = {
        {.name = "counts", .to = &counts, .capacity = sizeof counts},
        {.name = "position", .to = &position, .capacity = sizeof position}};
    const rrmm_store_change_t changes[] = {
        {.name = "counts", .data = &counts, .size = sizeof counts},
        {.name = "position", .data = &position, .size = sizeof position}};
    int error = rrmm_store_get_many(store, reads, 2);
    require(error == ENOENT ? 0 : error, "read the state");
    counts.boots++;

    /* What is only nice to have: a plain block, written in place at the speed of memory. */
    void *block;
    error = rrmm_store_find(store, "trend", &block, NULL);
    if (error == ENOENT)
        error = rrmm_store_alloc(store, "trend", TREND_LENGTH * sizeof(int32_t), &block);
    require(error, "get the trend");
    int32_t *trend = block;

    for (int i = 0; i < CYCLES_A_RUN; i++) {
        position += (TARGET - position) / CYCLES_A_RUN;
        trend[counts.cycles++ % TREND_LENGTH] = position;
        require(rrmm_store_apply(store, changes, 2), "save the state");
    }
    printf("boot %" PRIu32 ": at %" PRId32 " after %" PRIu32 " cycles\n", counts.boots, position,
           counts.cycles);
    require(rrmm_store_close(store), "close the store");
    return EXIT_SUCCESS;
}
