/* A thread that waits for a heap, or for real-time malloc, lends its priority to the holder if that
 * was asked for. The holder is caught under the lock by a page fault, and reads its own priority.
 * test-env: RRMM_OPTIONS=realtime=48K,pi=1 */
#include "await.h"
#include "heap/heap.h"
#include "model.h"

#include <fcntl.h>
#include <pthread.h>
#include <rrmm/malloc.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/wait.h>

enum {
    URGENT = 10,
    BLOCK = 20 * 1024,
    CALLS_FOR_A_CACHE = 100,
    OTHER_SIZE = 100,
    PRIORITY_FIELD = 18 /* of proc_pid_stat(5); negative for a real-time priority */
};

static rrmm_heap_t *heap; /* or NULL for malloc */
static sem_t ready, caught;
static void *trap;
static volatile bool should_lend, checked;

static void *allocate(size_t size)
{
    return heap != NULL ? rrmm_heap_alloc(heap, size) : rrmm_malloc(size);
}

static void release(void *block)
{
    if (heap != NULL)
        CHECK_EQ(rrmm_heap_free(heap, block), 0);
    else
        rrmm_free(block);
}

static bool runs_at_real_time_priority(void)
{
    char text[512] = "";
    const int fd = open("/proc/thread-self/stat", O_RDONLY);

    CHECK(fd >= 0 && read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    const char *at = strrchr(text, ')');
    for (int field = 2; field < PRIORITY_FIELD; field++)
        at = strchr(at, ' ') + 1;
    return *at == '-';
}

static void under_the_lock(int signal)
{
    (void)signal;
    CHECK_EQ(mprotect(trap, 1, PROT_READ | PROT_WRITE), 0);
    CHECK_EQ(sem_post(&caught), 0);
    /* The urgent thread is awake from here until it waits for the lock. */
    AWAIT(other_threads_sleep());
    if (should_lend)
        AWAIT(runs_at_real_time_priority());
    else
        CHECK(!runs_at_real_time_priority());
    checked = true;
}

static void *wait_urgently(void *unused)
{
    /* Where malloc has caches, the thread now gets one, and then waits to fill a list. */
    for (int i = 0; i < CALLS_FOR_A_CACHE; i++)
        release(allocate(1));
    CHECK_EQ(sem_post(&ready), 0);
    while (sem_wait(&caught) != 0)
        continue;
    release(allocate(OTHER_SIZE));
    return unused;
}

static int start_urgent_thread(pthread_t *thread)
{
    pthread_attr_t attributes;

    CHECK_EQ(pthread_attr_init(&attributes), 0);
    CHECK_EQ(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED), 0);
    CHECK_EQ(pthread_attr_setschedpolicy(&attributes, SCHED_FIFO), 0);
    CHECK_EQ(
        pthread_attr_setschedparam(&attributes, &(struct sched_param){.sched_priority = URGENT}),
        0);
    return pthread_create(thread, &attributes, wait_urgently, NULL);
}

static void check_lending(bool expected)
{
    pthread_t thread;

    CHECK(sem_init(&ready, 0, 0) == 0 && sem_init(&caught, 0, 0) == 0);
    if (start_urgent_thread(&thread) != 0)
        skip_test("no real-time priorities for this user");
    CHECK_EQ(sem_wait(&ready), 0);
    unsigned char *block = allocate(BLOCK);
    CHECK(block != NULL);
    trap = (void *)rr_align_down((uintptr_t)block + BLOCK, (size_t)sysconf(_SC_PAGESIZE));
    checked = false;
    should_lend = expected;
    CHECK_EQ(mprotect(trap, 1, PROT_NONE), 0);
    release(block);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK(checked);
    CHECK(!runs_at_real_time_priority());
}

static void check_heap(unsigned flags, bool expected)
{
    CHECK_EQ(rrmm_heap_create(&heap, 3 * BLOCK, flags), 0);
    check_lending(expected);
    check_empty(heap);
    CHECK_EQ(stats_of(heap).corrected + stats_of(heap).uncorrectable, 0);
    rrmm_heap_destroy(heap);
    heap = NULL;
}

static void a_heap_inherits_if_asked(void)
{
    check_heap(RRMM_HEAP_PRIORITY_INHERIT, true);
}

static void another_heap_does_as_the_build_says(void)
{
    check_heap(0, RR_LOCK_PI);
}

static void real_time_malloc_inherits_if_asked(void)
{
    int status;

    check_lending(true);
    const pid_t child = fork();
    if (child == 0) { /* whose one thread has a new id */
        check_lending(true);
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

int main(void)
{
    if (is_emulated() || sysconf(_SC_PAGESIZE) > BLOCK || runs_at_real_time_priority())
        skip_test("needs the kernel itself, small pages, and an ordinary priority");
    CHECK_EQ(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = under_the_lock}, NULL), 0);
    RUN(a_heap_inherits_if_asked);
    RUN(another_heap_does_as_the_build_says);
    RUN(real_time_malloc_inherits_if_asked);
    return 0;
}
