/* The usual start of a real-time program: it touches a reserve, frees it, and must then take no
 * faults within it. It prints those that it took: reserve mallopt|locked|plain small|large. */
#include "check.h"

#include <malloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

enum {
    TRIM_THRESHOLD = -1,
    MMAP_MAX = -4,
    PERTURB = -6,
    RESERVE = 48 << 20, /* more than the largest block that is usually kept */
    SMALL = 4000
};

int mallopt(int parameter, int value); /* NOLINT(readability-redundant-declaration): musl */

static long faults(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void *touched(size_t size)
{
    char *block = malloc(size);
    CHECK(block != NULL);
    return memset(block, 1, size);
}

int main(int argc, char **argv)
{
    CHECK(argc == 3);
    /* Huge pages would hide most faults. */
    prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L);
    if (strcmp(argv[1], "locked") == 0)
        CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    if (strcmp(argv[1], "plain") != 0)
        CHECK(mallopt(TRIM_THRESHOLD, -1) == 1 && mallopt(MMAP_MAX, 0) == 1);
    CHECK(mallopt(PERTURB, 0) == 1 && mallopt(PERTURB, 0xAA) == 0);
    free(touched(RESERVE));

    static void *volatile last;
    const size_t size = strcmp(argv[2], "small") == 0 ? SMALL : RESERVE - (8 << 20);
    const long before = faults();
    for (size_t used = 0; used < RESERVE / 2; used += size)
        last = touched(size);
    printf("%ld\n", faults() - before);
    return last == NULL;
}
