/* The worst cases for protection: programs that touch all of 256 MiB all the time. One writes it
 * from end to end; the other only reads, at random, so that no page shows itself to be busy. */
#include "bench.h"

#include <string.h>

enum {
    WORDS = 32 << 20,
    SWEEPS = 120,
    READS = 120 * 1000 * 1000
};

int main(int argc, char **argv)
{
    bench_require(argc == 2, "usage: batch write|read");
    uint64_t *words = malloc(WORDS * sizeof *words), random = 1, sum = 0;
    bench_require(words != NULL, "malloc");
    for (size_t i = 0; i < WORDS; i++)
        words[i] = i;
    if (strcmp(argv[1], "write") == 0) {
        for (size_t sweep = 0; sweep < SWEEPS; sweep++)
            for (size_t i = 0; i < WORDS; i++)
                sum += words[i] += sweep;
    } else {
        for (size_t i = 0; i < READS; i++)
            sum += words[bench_random_below(&random, WORDS)];
    }
    printf("%llu\n", (unsigned long long)sum);
    free(words);
    return 0;
}
