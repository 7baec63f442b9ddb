/* Leaks 1,000 MiB in known shares, without touching it, and allocates as much again in passing. The
 * smallest blocks are so small that the default rate spans several countdowns. */
#include <stdlib.h>

#define SITE __attribute__((noinline)) void
#define MIB  ((size_t)1 << 20)

static void *volatile last;

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the leaks are meant */
SITE leak_small(void)
{
    for (size_t i = 0; i < 200 * MIB / 32; i++)
        last = malloc(32);
}

/* One stack, with sizes far apart. */
SITE leak_mixed(void)
{
    for (size_t i = 0; i < 150 * (size_t)1025; i++)
        last = realloc(last = NULL, i % 1025 == 0 ? MIB : 1024);
}

SITE leak_large(void)
{
    for (size_t i = 0; i < 125; i++)
        last = calloc(4, MIB);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

SITE churn(void)
{
    for (size_t i = 0; i < 1000 * MIB / 500; i++)
        free(last = malloc(500));
}

int main(void)
{
    leak_small();
    churn();
    leak_mixed();
    leak_large();
    return 0;
}
