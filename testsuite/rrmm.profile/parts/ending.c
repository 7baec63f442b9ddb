/* The ways in which a profiled process may run out of something, and end. The arguments are steps,
 * taken in order. Built with LIBRARY, it is a library that frees its memory at exit. */
#include "../../rrmm.malloc/lib/probe.h"

#include <signal.h>

#ifdef LIBRARY

static void *for_destructor, *for_handler;

static void handler(void)
{
    free(for_handler);
}

__attribute__((constructor)) static void at_load(void)
{
    for_destructor = malloc(40 * MIB);
    for_handler = malloc(20 * MIB);
    CHECK(for_destructor != NULL && for_handler != NULL && atexit(handler) == 0);
}

__attribute__((destructor)) static void at_unload(void)
{
    free(for_destructor);
}

#else

static void *volatile blocks[1000];
static size_t count;

/* Takes 100 MiB, after which not a page can be mapped. */
static void use_up_memory(void)
{
    while (count < 100)
        CHECK((blocks[count++] = malloc(MIB)) != NULL);
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){0, 0}) == 0);
}

static void refuse_children(int number)
{
    (void)number;
    _exit(EXIT_FAILURE);
}

/* The output stays in its buffer until the profile has been written. */
static void use_up_descriptors(void)
{
    CHECK(signal(SIGCHLD, refuse_children) != SIG_ERR);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    CHECK(fputs("kept", fopen("data", "w")) >= 0);
    while (dup(STDIN_FILENO) >= 0)
        continue;
}

static void fail_often(void)
{
    char name[64];
    snprintf(name, sizeof name, "heap.%d.oom", getpid());
    CHECK(opaque_pointer(malloc(PTRDIFF_MAX)) == NULL && unlink(name) == 0);
    for (int i = 0; i < 100; i++)
        CHECK(opaque_pointer(malloc(PTRDIFF_MAX)) == NULL && errno == ENOMEM);
    CHECK(access(name, F_OK) != 0);
}

static void *fail_and_die(void *barrier)
{
    pthread_barrier_wait(barrier);
    _exit(opaque_pointer(malloc(1000 * MIB)) != NULL);
}

static void fail_in_threads(void)
{
    static pthread_barrier_t barrier;
    CHECK(pthread_barrier_init(&barrier, NULL, 8) == 0);
    for (int i = 1; i < 8; i++)
        start_thread(fail_and_die, &barrier);
    use_up_memory();
    fail_and_die(&barrier);
}

static void take_step(const char *step)
{
    if (strcmp(step, "leak") == 0)
        blocks[count++] = malloc(10 * MIB);
    else if (strcmp(step, "no-memory") == 0)
        use_up_memory();
    else if (strcmp(step, "no-descriptors") == 0)
        use_up_descriptors();
    else if (strcmp(step, "fail") == 0)
        CHECK(opaque_pointer(malloc(1000 * MIB)) == NULL);
    else if (strcmp(step, "fail-often") == 0)
        fail_often();
    else if (strcmp(step, "fail-in-threads") == 0)
        fail_in_threads();
    else if (strcmp(step, "free") == 0)
        while (count != 0)
            free(blocks[--count]);
    else if (strcmp(step, "signal") == 0)
        CHECK(raise(SIGUSR2) == 0);
    else if (strcmp(step, "quick_exit") == 0)
        quick_exit(EXIT_SUCCESS);
    else
        _exit(strcmp(step, "_exit") != 0);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        take_step(argv[i]);
    return 0;
}

#endif
