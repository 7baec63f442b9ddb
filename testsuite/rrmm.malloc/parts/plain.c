/* An ordinary program that knows nothing of rrmm: it allocates, in a thread and after a fork too.
 * It prints 1 if it runs with raised privileges, and otherwise 0. */
#include "../lib/probe.h"

#include <sys/auxv.h>

static void *allocate(void *unused)
{
    for (size_t size = 1; size <= MIB; size *= 4)
        free(touched_block(size));
    return unused;
}

int main(void)
{
    alarm(CASE_SECONDS / 10);
    allocate(NULL);
    in_dead_thread(allocate, NULL);
    const pid_t child = fork();
    allocate(NULL);
    if (child == 0)
        _exit(EXIT_SUCCESS);
    CHECK_EQ(child_status(child), 0);
    printf("%d\n", getauxval(AT_SECURE) != 0);
    return EXIT_SUCCESS;
}
