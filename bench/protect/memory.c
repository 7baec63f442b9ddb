/* Programs that do nothing but use memory, for the worst cases of protection.
 *
 *     memory sequential|random MIB small|huge   writes all of it all the time, and prints a sum
 *     memory filled|untouched MIB small|huge    prints a line, and sleeps until its input ends */
#include "bench.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>

enum {
    HUGE_PAGE = 2 << 20,
    SWEEPS = 80,
    RANDOM_WRITES_PER_WORD = 3
};

static uint64_t *map(size_t size, bool huge)
{
    char *start = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    bench_require(start != MAP_FAILED, "mmap");
    start += -(uintptr_t)start % HUGE_PAGE;
    bench_require(madvise(start, size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) == 0 || !huge,
                  "huge pages");
    return (uint64_t *)(void *)start;
}

int main(int argc, char **argv)
{
    bench_require(argc == 4, "usage: memory sequential|random|filled|untouched MIB small|huge");
    const char *mode = argv[1];
    const size_t count = (strtoul(argv[2], NULL, 10) << 20) / sizeof(uint64_t);
    uint64_t *words = map(count * sizeof *words, strcmp(argv[3], "huge") == 0);
    uint64_t random = 1, sum = 0;
    if (strcmp(mode, "untouched") != 0)
        for (size_t i = 0; i < count; i++)
            words[i] = bench_random(&random);
    bench_keep(words);
    if (strcmp(mode, "sequential") == 0) {
        for (size_t sweep = 0; sweep < SWEEPS; sweep++)
            for (size_t i = 0; i < count; i++)
                sum += words[i] += sweep;
    } else if (strcmp(mode, "random") == 0) {
        for (size_t i = 0; i < count * RANDOM_WRITES_PER_WORD; i++)
            sum += words[bench_random_below(&random, (uint32_t)count)] += i;
    } else {
        bench_require(strcmp(mode, "filled") == 0 || strcmp(mode, "untouched") == 0,
                      "unknown mode");
        bench_require(puts("ready") != EOF && fflush(stdout) == 0, "writing");
        while (getchar() != EOF)
            continue;
    }
    printf("%" PRIu64 "\n", sum);
    return 0;
}
