/*
 * Seals a table that is read by plain pointers, and the program's own code and constants. Then it
 * simulates a failing memory chip, and one scrub repairs everything.
 *
 *     cc seal.c $(pkg-config --cflags --libs rrmm) && ./a.out
 */
#include <inttypes.h>
#include <rrmm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    WEIGHTS = 250000,
    PROGRAM_ROOM = 4 << 20, /* enough for 40 MiB of code and constants */
    PAGE = 4096,
    FLIP_SPACING = 1000 /* bytes: no two in one sector of 512 */
};

static uint32_t weights[WEIGHTS];

static uint64_t weigh(void)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < WEIGHTS; i++)
        sum += weights[i] * (uint64_t)i;
    return sum;
}

static int fail(const char *what, int error)
{
    fprintf(stderr, "cannot %s: %s\n", what, strerror(error));
    return EXIT_FAILURE;
}

int main(void)
{
    unsigned char *const bytes = (unsigned char *)weights;
    rrmm_heap_t *heap = NULL;
    rrmm_heap_stats_t stats;
    rrmm_seal_t seal;

    for (size_t i = 0; i < WEIGHTS; i++)
        weights[i] = (uint32_t)(i * i);

    int error = rrmm_heap_create(&heap, rrmm_seal_size(sizeof weights) + PROGRAM_ROOM, 0);
    if (error == 0)
        error = rrmm_seal(heap, weights, sizeof weights, &seal);
    if (error == 0)
        error = rrmm_seal_program(heap);
    if (error != 0)
        return fail("seal", error);

    const uint64_t right = weigh();
    for (size_t at = 0; at < sizeof weights; at += FLIP_SPACING)
        bytes[at] ^= 1;
    memset(bytes + 3 * PAGE, 0, PAGE);
    printf("before the scrub, the answer is %s\n", weigh() == right ? "right" : "wrong");

    /* A service would leave this to rrmm_scrubber_start. */
    error = rrmm_scrub(heap, SIZE_MAX);
    if (error != 0)
        return fail("repair", error);
    rrmm_heap_stats(heap, &stats);
    printf("after %" PRIu64 " repairs, it is %s\n", stats.corrected,
           weigh() == right ? "right" : "wrong");

    rrmm_heap_destroy(heap);
    return weigh() == right ? EXIT_SUCCESS : EXIT_FAILURE;
}
