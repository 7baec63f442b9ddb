/* No call on a locked heap makes a system call or takes a page fault, not even the first; and none
 * takes longer among more blocks. Instructions are counted, not timed.
 * test-link: shared
 * test-flags: -I"$top_srcdir"/bench/lib -Wl,-z,now */
#include "../../bench/heap/worst.h"
#include "model.h"

#include <sys/resource.h>

enum {
    SIZE = 48 * 1024, /* within the least limit on locked memory that systems set */
    STACK_BYTES = 32 * 1024
};

static long page_faults(void)
{
    struct rusage usage;
    CHECK_EQ(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_minflt + usage.ru_majflt;
}

static void use_every_call(model_t *model)
{
    static fault_log_t faults;
    rrmm_heap_t *heap = model->heap;

    CHECK_EQ(rrmm_heap_set_fault_handler(heap, log_fault, &faults), 0);
    model_run(model, 5000);
    flip(heap, RR_HEAP_END * 8);
    model_free_all(model);
    CHECK(rrmm_heap_alloc(heap, SIZE) == NULL);
    CHECK_EQ(rrmm_heap_free(heap, (char *)heap + SIZE / 2) != 0, true);
    void *all = rrmm_heap_alloc_ex(heap, stats_of(heap).capacity - 8, 0, RRMM_ALLOC_ZERO);
    CHECK_EQ(rrmm_heap_free(heap, all), 0);
    check_empty(heap);
    CHECK_EQ(stats_of(heap).corrected, 1);
}

/* Faults in what is the test's own: its stack, its code and data, and what it uses of libc. */
__attribute__((noinline)) static void warm_up(void)
{
    extern char __executable_start[], _end[];
    static volatile size_t size = STACK_BYTES;
    unsigned char stack[STACK_BYTES];

    CHECK(is_filled(memset(stack, 0, size), size, 0));
    errno = (int)page_faults();
    CHECK_EQ(mlock(__executable_start, (size_t)(_end - __executable_start)), 0);
    CHECK_EQ(munlock(__executable_start, (size_t)(_end - __executable_start)), 0);
}

/* Between the marks a tracer counts system calls. */
static long faults_in_use(unsigned flags, void (*mark)(void))
{
    model_t model = {.seed = 1, .largest = 3000};

    warm_up();
    CHECK_EQ(rrmm_heap_create(&model.heap, SIZE, flags), 0);
    mark();
    const long before = page_faults();
    use_every_call(&model);
    const long after = page_faults();
    mark();
    rrmm_heap_destroy(model.heap);
    return after - before;
}

static void no_mark(void)
{
}

static void no_call_takes_a_page_fault(void)
{
    CHECK_EQ(faults_in_use(RRMM_HEAP_LOCKED, no_mark), 0);
    CHECK(faults_in_use(0, no_mark) > 0 || sysconf(_SC_PAGESIZE) > SIZE);
}

static void stop(void)
{
    kill(getpid(), SIGSTOP);
}

static void no_call_makes_a_system_call(void)
{
    enum {
        OWN_CALLS = 4 /* getrusage twice, getpid and kill */
    };
    int status;
    int stops = 0;
    const pid_t child = fork();

    if (child == 0) {
        CHECK_EQ(ptrace(PTRACE_TRACEME, 0, NULL, NULL), 0);
        faults_in_use(RRMM_HEAP_LOCKED, stop);
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
    do {
        CHECK_EQ(ptrace(PTRACE_SYSCALL, child, NULL, NULL), 0);
        CHECK(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
        stops += WSTOPSIG(status) == SIGTRAP;
    } while (WSTOPSIG(status) == SIGTRAP);
    CHECK(ptrace(PTRACE_CONT, child, NULL, NULL) == 0 && waitpid(child, &status, 0) == child);
    CHECK_EQ(status, 0);
    CHECK_EQ(stops, 2 * OWN_CALLS); /* on the way in and on the way out */
}

static void creation_fails_if_memory_cannot_be_locked(void)
{
    int status;
    const pid_t child = fork();

    if (child == 0) {
        enum {
            NOBODY = 65534
        };
        unsigned char *buffer = fenced_buffer(4 * MIB);
        rrmm_heap_t *heap = heap_in(buffer, SIZE, RRMM_HEAP_LOCKED);
        rrmm_heap_t *refused = NULL;

        CHECK_EQ(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){SIZE, SIZE}), 0);
        if (geteuid() == 0 && setuid(NOBODY) != 0) /* root may pass the limit */
            _exit(EXIT_UNSUPPORTED);
        CHECK_EQ(rrmm_heap_create(&refused, MIB, RRMM_HEAP_LOCKED), ENOMEM);
        CHECK_EQ(rrmm_heap_init(&refused, buffer + MIB, MIB, RRMM_HEAP_LOCKED), ENOMEM);
        CHECK_EQ(rrmm_heap_extend(heap, MIB), ENOMEM);
        CHECK(refused == NULL && buffer[MIB] == 0 && stats_of(heap).capacity < SIZE);
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status));
    if (WEXITSTATUS(status) == EXIT_UNSUPPORTED)
        skip_test("root cannot become another user here");
    CHECK_EQ(WEXITSTATUS(status), 0);
}

/* msync refuses to invalidate a locked page. */
static bool is_locked(void *page)
{
    return msync(page, 1, MS_INVALIDATE) != 0 && errno == EBUSY;
}

static void destroying_leaves_a_shared_page_locked(void)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), size = page + page / 2;
    unsigned char *buffer = fenced_buffer(3 * page);
    rrmm_heap_t *lower = heap_in(buffer, size, RRMM_HEAP_LOCKED);
    rrmm_heap_t *upper = heap_in(buffer + size, size, RRMM_HEAP_LOCKED);

    rrmm_heap_destroy(lower);
    CHECK(!is_locked(buffer) && is_locked(buffer + page));
    rrmm_heap_destroy(upper);
}

static int compare_worst_cases(void)
{
    CHECK_EQ(worst_alloc(10, 0, 0), worst_alloc(200000, 0, 0));
    CHECK_EQ(worst_alloc(10, WIDE_ALIGNMENT, 0), worst_alloc(200000, WIDE_ALIGNMENT, 0));
    CHECK_EQ(worst_free(10, false), worst_free(200000, false));
    CHECK_EQ(worst_search(10), worst_search(200000));
    CHECK(worst_free(10, false) > 100);
    return 0;
}

static void the_worst_case_is_the_same_among_more_blocks(void)
{
    CHECK_EQ(run_stepped(compare_worst_cases), 0);
}

static int step_once(void)
{
    steps_begin();
    return steps_end() > 0 ? 0 : NOT_TRACEABLE;
}

int main(void)
{
    if (is_emulated())
        skip_test("faults, system calls and instructions would be the emulator's");
    RUN(no_call_takes_a_page_fault);
    const bool traceable = run_stepped(step_once) == 0;
    RUN_IF(traceable, "no ptrace", no_call_makes_a_system_call);
    RUN_IF(traceable, "no single-stepping", the_worst_case_is_the_same_among_more_blocks);
    RUN(destroying_leaves_a_shared_page_locked);
    RUN(creation_fails_if_memory_cannot_be_locked);
    return 0;
}
