/* Loads a library by dlopen, uses it in a thread, and closes it before the thread exits. */
#include "../lib/probe.h"

#include <dlfcn.h>

static pthread_barrier_t step;

static void *use_then_wait(void *library)
{
    void *(*allocate)(size_t) = dlsym(library, "rrmm_malloc");
    void (*release)(void *) = dlsym(library, "rrmm_free");
    CHECK(allocate != NULL && release != NULL);
    for (size_t size = 1; size <= MIB; size *= 4) {
        void *block = allocate(size);
        CHECK(block != NULL);
        touch(block, size, 0);
        release(block);
    }
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return NULL;
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 2);
    CHECK(pthread_barrier_init(&step, NULL, 2) == 0);
    for (int round = 0; round < 3; round++) {
        void *library = dlopen(argv[1], RTLD_NOW);
        if (library == NULL)
            check_failed(__FILE__, __LINE__, dlerror());
        const pthread_t thread = start_thread(use_then_wait, library);
        pthread_barrier_wait(&step);
        CHECK(dlclose(library) == 0);
        pthread_barrier_wait(&step);
        join_thread(thread);
    }
    /* Nor may the fork handlers be left pointing at nothing. */
    const pid_t child = fork();
    if (child == 0)
        _exit(EXIT_SUCCESS);
    CHECK_EQ(child_status(child), 0);
    return EXIT_SUCCESS;
}
