/* Whatever a program does with memory that rests, it gets what it would have got.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/uio.h>

#define SIZE (4 * GROUP)
#define HUGE (40 * MIB) /* has a mapping of its own */

static void read_and_write(void)
{
    const char *from = resting_block(SIZE, 1);
    char *to = resting_block(SIZE, 2);
    const int fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(write(fd, from, SIZE), SIZE);
    CHECK_EQ(pread(fd, to, SIZE - 104, 0), SIZE - 104);
    await_rest(to, SIZE);
    CHECK(holds(to, SIZE - 104, 1));
    CHECK(holds_from(to, SIZE - 104, SIZE, 2));
}

/* The device writes to pinned pages, which must not move meanwhile. */
static void direct_input(void)
{
    char *block = resting_block(SIZE, 1);
    int fd = open("file", O_RDWR | O_CREAT | O_TRUNC | O_DIRECT, 0600);
    if (fd < 0) /* not on this file system */
        fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(write(fd, block, SIZE), SIZE);
    for (int round = 0; round < 10; round++) {
        fill(block, SIZE, 2);
        nap(round * 300);
        CHECK_EQ(pread(fd, block, SIZE, 0), SIZE);
        CHECK(holds(block, SIZE, 1));
    }
}

/* A pipe keeps a reference to the very page, and so shows later writes to it. */
static void pages_that_a_pipe_holds(void)
{
    char *block = resting_block(GROUP, 1);
    static uint64_t copy[GROUP / 8];
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(vmsplice(ends[1], &(struct iovec){block, PAGE}, 1, 0), PAGE);
    await_rest(block + PAGE, GROUP - PAGE);
    nap(20000);
    fill(block, PAGE, 2);
    CHECK_EQ(read(ends[0], copy, PAGE), PAGE);
    CHECK(holds(copy, PAGE, 2));
}

static void realloc_of_a_resting_block(void)
{
    static const size_t sizes[] = {SIZE, 3 * MIB, HUGE, 2 * HUGE, HUGE, GROUP};
    char *block = resting_block(GROUP, 1);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        block = realloc(block, sizes[i]);
        CHECK(holds(block, GROUP, 1));
        await_rest(block + PAGE, GROUP - 2 * PAGE);
    }
}

static void freed_memory_leaves_rest(void)
{
    for (size_t size = 2 * MIB; size <= HUGE; size += HUGE - 2 * MIB) {
        char *block = fill(malloc(size), 2 * MIB, 1);
        await_rest(block + PAGE, 2 * MIB - 2 * PAGE);
        free(block);
        rrmm_trim();
        AWAIT(stats_now().resting_bytes <= MIB); /* a purge does not wait for the count */
        block = calloc(1, size);
        CHECK(is_zero(block, 2 * MIB));
        free(block);
    }
}

static void the_program_purges(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK_EQ(madvise(block + PAGE, GROUP, MADV_DONTNEED), 0);
    CHECK(is_zero(block + PAGE, GROUP));
    CHECK(holds(block, PAGE, 1) && holds_from(block, GROUP + PAGE, SIZE, 1));
    await_rest(fill(block, SIZE, 2), SIZE);
    CHECK(holds(block, SIZE, 2));
}

static atomic_uint purges;

static void *purge_for_ever(void *page)
{
    while (madvise(page, PAGE, MADV_DONTNEED) == 0)
        atomic_fetch_add(&purges, 1);
    return NULL;
}

static void a_thread_that_purges_without_pause(void)
{
    char *block = resting_block(8 * SIZE, 1);
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    for (pid_t task = getpid(); task <= getpid() + 64; task++) /* the keeper too, most likely */
        if (syscall(SYS_tgkill, getpid(), task, 0) == 0)
            sched_setaffinity(task, sizeof one, &one);
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, purge_for_ever, block), 0);
    AWAIT(atomic_load(&purges) > 100);
    CHECK(holds_from(block, PAGE, 8 * SIZE, 1));
}

/* Such pages rest only if the keeper did not hear of the advice, and so only in a mapping that it
 * had yet to look at. Each try makes a new one, and races with the keeper. */
static char *resting_after_lazy_free(void)
{
    enum {
        TRIES = 40
    };
    char *blocks[TRIES];
    for (size_t count = 0; count < TRIES; count++) {
        blocks[count] = fill(aligned_alloc(GROUP, HUGE), SIZE, 1);
        CHECK_EQ(madvise(blocks[count], SIZE, MADV_FREE), 0);
        usleep(100 * 1000);
        for (size_t i = 0; i <= count; i++)
            if (pages_present((uintptr_t)blocks[i], SIZE) == 0)
                return blocks[i];
    }
    check_failed(__FILE__, __LINE__, "some block comes to rest");
}

/* The kernel may drop such pages, and then they read as zeros. */
static void pages_that_were_freed_lazily(void)
{
    char *block = resting_after_lazy_free();
    await_rest(block, SIZE);
    const int page_out = 21;
    madvise((void *)resting_place(block, 1), PAGE, page_out);
    madvise((void *)(resting_place(block, 1) + PAGE), 2 * PAGE, page_out);
    CHECK(holds(fill(block, SIZE, 2), SIZE, 2));
    CHECK_EQ(stats_now().corrected + stats_now().uncorrectable, 0);
}

static void the_program_maps_over_a_block(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK(mmap(block + PAGE, GROUP, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
               -1, 0) == block + PAGE);
    CHECK(is_zero(block + PAGE, GROUP));
    CHECK_EQ(munmap(block + 2 * GROUP, PAGE), 0);
    CHECK(holds(block, PAGE, 1) && holds_from(block, GROUP + PAGE, 2 * GROUP, 1));
    CHECK(holds_from(block, 2 * GROUP + PAGE, SIZE, 1));
}

static void the_program_moves_a_block(void)
{
    char *block = resting_block(SIZE, 1);
    char *to = mmap(NULL, SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mremap(block, GROUP, 2 * GROUP, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
    CHECK(holds(to, GROUP, 1) && is_zero(to + GROUP, GROUP));
    CHECK(holds_from(block, GROUP, SIZE, 1));
}

static void the_program_changes_permissions(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK_EQ(mprotect(block + PAGE, GROUP, PROT_READ), 0);
    CHECK_EQ(mprotect(block + 2 * GROUP, PAGE, PROT_NONE), 0);
    CHECK(holds(block, 2 * GROUP, 1));
    CHECK_EQ(mprotect(block, SIZE, PROT_READ | PROT_WRITE), 0);
    CHECK(holds(block, SIZE, 1));
    await_rest(block, SIZE);
}

static void locked_memory_stays_at_home(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK_EQ(mlock(block, GROUP), 0);
    CHECK(holds(block, SIZE, 1));
    await_rest(block + GROUP, SIZE - GROUP);
    CHECK_EQ(pages_present((uintptr_t)block, GROUP), RR_GROUP_PAGES);
}

static bool can_lock_all(void)
{
    return can_rest() && geteuid() == 0;
}

static void the_program_locks_everything(void)
{
    char *block = resting_block(SIZE, 1);
    CHECK_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    CHECK(holds(block, SIZE, 1));
    free(fill(malloc(HUGE), GROUP, 2));
    for (int round = 0; round < 20; round++) {
        nap(2000);
        CHECK_EQ(pages_present((uintptr_t)block, SIZE), SIZE / PAGE);
    }
    CHECK_EQ(munlockall(), 0);
    await_rest(block, SIZE);
    CHECK(holds(block, SIZE, 1));
}

static const char *signal_block;
static volatile sig_atomic_t signal_saw;

static void look(int signal)
{
    (void)signal;
    signal_saw = holds(signal_block, SIZE, 1);
}

static void a_signal_on_a_resting_stack(void)
{
    signal_block = resting_block(SIZE, 1);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = resting_block(SIZE, 2), .ss_size = SIZE}, NULL), 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = look, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);
    CHECK(signal_saw);
}

static void *wait_for_mutex(void *mutex)
{
    uint64_t local[64];
    fill(local, sizeof local, 3);
    CHECK_EQ(pthread_mutex_lock(mutex), 0);
    CHECK(holds(local, sizeof local, 3));
    return mutex;
}

static void a_thread_whose_stack_and_mutex_rest(void)
{
    pthread_mutex_t *mutex = aligned_alloc(PAGE, PAGE);
    char *stack = resting_block(SIZE, 1);
    pthread_attr_t attributes;
    pthread_t thread;
    void *result;
    pthread_mutex_init(mutex, NULL);
    pthread_mutex_lock(mutex);
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, SIZE);
    CHECK_EQ(pthread_create(&thread, &attributes, wait_for_mutex, mutex), 0);
    await_rest(stack, SIZE);
    await_rest(mutex, PAGE);
    pthread_mutex_unlock(mutex);
    CHECK_EQ(pthread_join(thread, &result), 0);
    CHECK(result == mutex);
}

static void pages_that_are_being_written_stay_at_home(void)
{
    char *busy = aligned_alloc(PAGE, PAGE);
    const char *idle = fill(aligned_alloc(GROUP, SIZE), SIZE, 1);
    for (uint64_t round = 0; pages_present((uintptr_t)idle, SIZE) != 0; round++, nap(1000)) {
        CHECK(round == 0 || pages_present((uintptr_t)busy, PAGE) == 1);
        fill(busy, PAGE, round);
    }
}

MAIN(CASE(read_and_write, RESTLESS), CASE(direct_input, RESTLESS),
     CASE(pages_that_a_pipe_holds, RESTLESS), CASE(realloc_of_a_resting_block, RESTLESS),
     CASE(freed_memory_leaves_rest, RESTLESS), CASE(the_program_purges, RESTLESS),
     CASE(the_program_maps_over_a_block, RESTLESS), CASE(the_program_moves_a_block, RESTLESS),
     CASE(the_program_changes_permissions, RESTLESS), CASE(locked_memory_stays_at_home, RESTLESS),
     CASE(the_program_locks_everything, RESTLESS, .can_run = can_lock_all),
     CASE(a_thread_that_purges_without_pause, "protect=1,protect_idle=50"),
     CASE(pages_that_were_freed_lazily, "protect=1,protect_idle=100"),
     CASE(a_signal_on_a_resting_stack, RESTLESS),
     CASE(a_thread_whose_stack_and_mutex_rest, RESTLESS),
     CASE(pages_that_are_being_written_stay_at_home, "protect=1,protect_idle=1500"))
