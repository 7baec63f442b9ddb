/* Forks that are safe on glibc's own malloc: forks CASE [LIBRARY]. With a library, that is opened
 * after the fork handlers are registered, and its functions do the allocating. */
#include "await.h"

#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>

enum {
    HUNG_SECONDS = 60,
    FORKS = 20,
    BLOCKS = 48,
    ALIGNMENT = 8192,
    MANY_HANDLERS = 3000 /* glibc's table starts with room for 48 */
};

static void *(*get)(size_t, size_t) = calloc, *(*get_aligned)(size_t, size_t) = aligned_alloc;
static void *(*resize)(void *, size_t) = realloc;
static void (*put)(void *) = free;
static size_t (*usable_size)(void *) = malloc_usable_size;
static int (*verify)(void);

static pthread_mutex_t mutex; /* recursive */
static pthread_t helper;
static atomic_bool done, helper_runs;
static atomic_int wanted, served, forks_at_mutex;
static bool takes_mutex, asks_helper, joins_helper, allocates, dawdles;

/* Blocks live across calls, so that some are made during a fork and freed after it, and some the
 * other way round. */
static void churn(void)
{
    static struct {
        unsigned char *bytes;
        size_t size;
    } blocks[BLOCKS];
    static uint64_t random = 1;
    for (size_t round = 0; round < BLOCKS / 2; round++) {
        const size_t i = random_below(&random, BLOCKS), old_size = blocks[i].size;
        const size_t size = 1 + random_below(&random, (size_t)4 << random_below(&random, 17));
        unsigned char *bytes = blocks[i].bytes;
        size_t kept = 0;
        if (round % 3 == 0) {
            bytes = resize(bytes, size);
            kept = size < old_size ? size : old_size;
        } else {
            CHECK(old_size == 0 || (bytes[0] == i && bytes[old_size - 1] == i));
            put(bytes);
            bytes = round % 3 == 1 ? get(size, 1) : get_aligned(ALIGNMENT, size);
            CHECK(bytes != NULL);
            CHECK(round % 3 == 1 ? bytes[0] == 0 && bytes[size - 1] == 0
                                 : (uintptr_t)bytes % ALIGNMENT == 0);
        }
        CHECK(bytes != NULL && (kept == 0 || (bytes[0] == i && bytes[kept - 1] == i)));
        blocks[i].bytes = memset(bytes, (int)i, size);
        blocks[i].size = size;
    }
}

static void *log_under_mutex(void *unused)
{
    while (!done) {
        pthread_mutex_lock(&mutex);
        FILE *file = fopen("/dev/null", "w");
        CHECK(file != NULL && fputs("x", file) >= 0 && fclose(file) == 0);
        churn();
        pthread_mutex_unlock(&mutex);
        usleep(50);
    }
    return unused;
}

static void *serve(void *unused)
{
    while (!done) {
        if (served == wanted) {
            usleep(100);
            continue;
        }
        churn();
        CHECK(verify == NULL || verify() == 0);
        served++;
    }
    return unused;
}

static void *stay_until_joined(void *unused)
{
    churn();
    served++;
    while (helper_runs)
        usleep(100);
    return unused;
}

static void *use_pipes(void *unused)
{
    /* With this many open, popen allocates under the lock of its list. */
    for (int i = 0; i < 10; i++)
        CHECK(popen("exit", "r") != NULL); /* NOLINT(cert-env33-c) */
    served++;
    while (!done)
        CHECK(pclose(popen("exit", "r")) == 0); /* NOLINT(cert-env33-c) */
    return unused;
}

/* A fork that is merely slow must not send a large block to the fallback heap. */
static void *allocate_much(void *unused)
{
    enum {
        LARGE = 32 << 20
    };
    while (wanted == 0)
        usleep(100);
    served++;
    void *block = get(LARGE, 1);
    CHECK(block != NULL && usable_size(block) < 3 * (size_t)LARGE / 2);
    put(block);
    return unused;
}

/* The table grows under the lock that fork takes again after each handler. */
static void *register_handlers(void *unused)
{
    while (wanted == 0)
        usleep(100);
    for (size_t i = 0; i < MANY_HANDLERS; i++)
        CHECK(pthread_atfork(NULL, NULL, NULL) == 0);
    served++;
    return unused;
}

static void prepare(void)
{
    pthread_testcancel();
    if (takes_mutex) {
        forks_at_mutex++;
        pthread_mutex_lock(&mutex);
        forks_at_mutex--;
    }
    if (allocates)
        churn();
    if (asks_helper)
        for (wanted++; served != wanted;)
            usleep(100);
    if (dawdles) {
        AWAIT(other_threads_sleep()); /* the helper waits in its call, or has ended */
        usleep(10000);
    }
    if (joins_helper) { /* as OpenBLAS does */
        helper_runs = false;
        CHECK(pthread_join(helper, NULL) == 0);
    }
}

static void finish(void)
{
    if (allocates)
        churn();
    if (takes_mutex)
        pthread_mutex_unlock(&mutex);
}

/* Before any constructor of a library that is linked statically. */
static void register_early(void)
{
    CHECK(pthread_atfork(prepare, finish, finish) == 0);
}
#ifdef __GLIBC__
__attribute__((used, section(".preinit_array"))) static void (*early)(void) = register_early;
#else
__attribute__((used, section(".init_array.00001"))) static void (*early)(void) = register_early;
#endif

static void fork_once(void)
{
    const pid_t child = fork();
    if (child == 0) {
        alarm(HUNG_SECONDS);
        churn();
        _exit(verify != NULL && verify() != 0);
    }
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

/* Its forks get past the library's handler, and then wait for the mutex. */
static void *fork_too(void *unused)
{
    while (!done)
        fork_once();
    return unused;
}

static void fork_with_mutex_held(void)
{
    CHECK(pthread_create(&helper, NULL, fork_too, NULL) == 0);
    for (int i = 0; i < FORKS / 4; i++) {
        pthread_mutex_lock(&mutex);
        AWAIT(forks_at_mutex != 0);
        churn();
        fork_once();
        pthread_mutex_unlock(&mutex);
        usleep(100);
    }
    done = true;
    CHECK(pthread_join(helper, NULL) == 0);
}

static void *fork_when_cancelled(void *unused)
{
    CHECK(pthread_cancel(pthread_self()) == 0);
    if (fork() == 0)
        _exit(EXIT_SUCCESS);
    pthread_testcancel();
    return unused;
}

/* A fork that never ended would leave every call on the fallback heap, where a size is rounded up
 * to a power of two. */
static void cancel_a_fork(void)
{
    enum {
        ODD_SIZE = 70000
    };
    void *result;
    CHECK(pthread_create(&helper, NULL, fork_when_cancelled, NULL) == 0);
    CHECK(pthread_join(helper, &result) == 0 && result == PTHREAD_CANCELED);
    void *block = get(ODD_SIZE, 1);
    CHECK(usable_size(block) < 3 * ODD_SIZE / 2);
    put(block);
    fork_once();
}

static void fork_beside(void *(*work)(void *), int rounds, int forks)
{
    CHECK(pthread_create(&helper, NULL, work, NULL) == 0);
    while (served < rounds)
        usleep(100);
    while (forks-- > 0)
        fork_once();
    done = true;
    CHECK(pthread_join(helper, NULL) == 0);
}

static void open_library(const char *name)
{
    void *library = dlopen(name, RTLD_NOW);
    CHECK(library != NULL);
    *(void **)&get = dlsym(library, "rrmm_calloc");
    *(void **)&get_aligned = dlsym(library, "rrmm_aligned_alloc");
    *(void **)&resize = dlsym(library, "rrmm_realloc");
    *(void **)&put = dlsym(library, "rrmm_free");
    *(void **)&usable_size = dlsym(library, "rrmm_usable_size");
    *(void **)&verify = dlsym(library, "rrmm_verify");
}

int main(int argc, char **argv)
{
    alarm(HUNG_SECONDS);
    CHECK(argc >= 2);
    unsetenv("LD_PRELOAD"); /* popen's shell may be of another libc */
    if (argc > 2)
        open_library(argv[2]);
    pthread_mutexattr_t recursive;
    CHECK(pthread_mutexattr_init(&recursive) == 0 &&
          pthread_mutexattr_settype(&recursive, PTHREAD_MUTEX_RECURSIVE) == 0 &&
          pthread_mutex_init(&mutex, &recursive) == 0);
    const bool overlaps = strcmp(argv[1], "overlap") == 0;
    takes_mutex = overlaps || strcmp(argv[1], "mutex") == 0;
    allocates = strcmp(argv[1], "allocate") == 0;
    joins_helper = strcmp(argv[1], "join") == 0;
    dawdles = strcmp(argv[1], "slow") == 0;
    asks_helper = dawdles || strcmp(argv[1], "ask") == 0 || strcmp(argv[1], "register") == 0;
    if (overlaps) {
        fork_with_mutex_held();
    } else if (strcmp(argv[1], "cancel") == 0) {
        cancel_a_fork();
    } else if (dawdles) {
        fork_beside(allocate_much, 0, 1);
    } else if (takes_mutex) {
        fork_beside(log_under_mutex, 0, FORKS);
    } else if (joins_helper) {
        for (int i = 1; i <= FORKS; i++) {
            helper_runs = true;
            CHECK(pthread_create(&helper, NULL, stay_until_joined, NULL) == 0);
            while (served != i)
                usleep(100);
            fork_once();
        }
    } else if (strcmp(argv[1], "popen") == 0) {
        fork_beside(use_pipes, 1, 10 * FORKS);
    } else if (strcmp(argv[1], "register") == 0) {
        fork_beside(register_handlers, 0, 1);
    } else {
        fork_beside(serve, 0, FORKS);
    }
    return verify != NULL && verify() != 0;
}
