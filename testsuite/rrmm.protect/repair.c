/* Protection covers all private memory while it is being read, and repairs what its code can.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#include <pthread.h>
#include <sched.h>

#define SIZE (8 * GROUP)

static _Alignas(4096) char global[SIZE];
static _Alignas(4096) volatile uint8_t initialised[2 * PAGE] = {1};
static int (*const relocated[2048])(void) = {[1000] = rand};

static void *keep_reading(void *block)
{
    for (;; usleep(1000))
        (void)holds(block, SIZE, 0);
    return NULL;
}

static char *grow_break(size_t size)
{
#ifdef __GLIBC__
    return sbrk((intptr_t)size);
#else /* musl's sbrk always refuses */
    const long top = syscall(SYS_brk, 0), end = top + (long)size;

    CHECK_EQ(syscall(SYS_brk, end), end);
    return (char *)top;
#endif
}

static void every_kind_of_memory(void)
{
    _Alignas(4096) char stack[SIZE];
    char *const heap_top = grow_break(SIZE + PAGE);
    char *const kinds[] = {aligned_alloc(PAGE, SIZE), map(SIZE), global, stack,
                           heap_top + -(uintptr_t)heap_top % PAGE};
    pthread_t reader;

    for (size_t i = 0; i < 5; i++)
        CHECK_EQ(pthread_create(&reader, NULL, keep_reading, fill(kinds[i], SIZE, 0)), 0);
    for (size_t i = 0; i < 5; i++)
        await_cover(kinds[i], SIZE);
    for (size_t i = 0; i < 5; i++)
        check_repair(kinds[i], SIZE, 0);
    _exit(0); /* the stack is being read */
}

static void memory_that_is_not_writable(void)
{
    char *const code = fill(map(SIZE), SIZE, 1), *const hidden = fill(map(SIZE), SIZE, 2);

    CHECK_EQ(mprotect(code, SIZE, PROT_READ | PROT_EXEC), 0);
    CHECK_EQ(mprotect(hidden, SIZE, PROT_NONE), 0);
    await_cover(code, SIZE);
    await_cover(hidden, SIZE);
    check_repair(code, SIZE, 1);

    const pid_t monitor = pause_monitor();
    flip(hidden + 9, 1);
    resume_monitor(monitor);
    AWAIT(stats_now().corrected == 2);
    CHECK(mprotect(hidden, SIZE, PROT_READ) == 0 && holds(hidden, SIZE, 2));
}

static void variables_that_were_never_written_and_relocated_constants(void)
{
    int (*const volatile *volatile const slot)(void) = &relocated[1000];

    CHECK_EQ(initialised[0], 1);
    await_cover(initialised, PAGE);
    await_cover(slot, 1);

    const pid_t monitor = pause_monitor();
    flip(initialised, 4);
    flip(slot, 4);
    resume_monitor(monitor);
    AWAIT(stats_now().corrected == 2);
    CHECK(initialised[0] == 1 && *slot == rand);
}

static void huge_pages(void)
{
    char *const room = map(4 * MIB), *const block = room + -(uintptr_t)room % (2 * MIB);

    (void)madvise(block, 2 * MIB, MADV_HUGEPAGE);
    await_cover(fill(block, 2 * MIB, 3), 2 * MIB);
    check_repair(block, 2 * MIB, 3);
}

static void a_ruined_page_and_a_flip_in_every_other_sector(void)
{
    char *const block = covered_block(GROUP, 4);
    const pid_t monitor = pause_monitor();
    uint64_t random = 1;

    for (size_t at = 0; at < GROUP; at += 512)
        flip(block + at + random_below(&random, 512), (uint8_t)(1 << random_below(&random, 8)));
    ruin(block + 5 * PAGE, 1);
    resume_monitor(monitor);
    AWAIT(stats_now().corrected == GROUP / 512);
    CHECK(holds(block, GROUP, 4));
}

static void two_flips_in_a_sector_of_each_page(void)
{
    char *const block = covered_block(GROUP, 5);
    const pid_t monitor = pause_monitor();

    for (size_t at = 0; at < GROUP; at += PAGE) {
        flip(block + at + 3, 0x80);
        flip(block + at + 400 + at / PAGE, 2);
    }
    resume_monitor(monitor);
    AWAIT(stats_now().corrected == 2 * GROUP / PAGE);
    CHECK(holds(block, GROUP, 5));
}

static void a_written_page_is_covered_again(void)
{
    char *const block = covered_block(GROUP, 6);

    await_cover(fill(block, GROUP, 7), GROUP);
    check_repair(block, GROUP, 7);
}

static void a_bit_that_fails_again_is_told(void)
{
    char *const block = covered_block(GROUP, 8);

    check_repair(block, GROUP, 8);
    CHECK_EQ(figure("repeated"), 0);
    await_cover(block, GROUP);
    check_repair(block, GROUP, 8);
    CHECK_EQ(figure("repeated"), 1);
}

static void both_sides_of_a_fork(void)
{
    char *const block = covered_block(SIZE, 9);
    const uint64_t monitor = figure("monitor_pid");
    const pid_t child = fork();

    if (child == 0) {
        await_cover(block, SIZE);
        CHECK_EQ(figure("monitor_pid"), monitor);
        check_repair(block, SIZE, 9);
        _exit(0);
    }
    CHECK_EQ(status_of(child), 0);
    CHECK(is_armed(block, SIZE) && stats_now().corrected == 0);
    check_repair(block, SIZE, 9);
}

static void *go_on_alone(void *unused)
{
    AWAIT(thread_state(getpid()) == 'Z');
    check_repair(covered_block(SIZE, 10), SIZE, 10);
    exit(0);
    return unused;
}

static void after_the_first_thread_has_ended(void)
{
    pthread_t thread;

    CHECK_EQ(pthread_create(&thread, NULL, go_on_alone, NULL), 0);
    pthread_exit(NULL);
}

static void coverage_is_a_share_of_all_private_memory(void)
{
    volatile char *const busy = map(8 * MIB);

    (void)covered_block(8 * MIB, 11);
    for (uint64_t seed = 0; stats_now().private_bytes < 16 * MIB; seed++)
        fill((char *)busy, 8 * MIB, seed);
    CHECK_GE(stats_now().resting_bytes, 8 * MIB);
    CHECK_GE(stats_now().sealed_bytes, MIB / 4);
    CHECK_GE(stats_now().protect_cpu_ns, 1);
}

static char *ruin_two_pages(void)
{
    char *const block = covered_block(GROUP, 12);
    const pid_t monitor = pause_monitor();

    ruin(block, 1);
    ruin(block + PAGE, 2);
    resume_monitor(monitor);
    return block;
}

static void damage_beyond_repair_stops_the_program(void)
{
    (void)ruin_two_pages();
    AWAIT(false);
}

static void no_handler_runs_on_it(void)
{
    signal(SIGABRT, _exit);
    damage_beyond_repair_stops_the_program();
}

static void unless_that_is_turned_off(void)
{
    const int said = dup(STDERR_FILENO);
    char text[256] = "";
    int ends[2];

    CHECK(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    char *const block = ruin_two_pages();
    CHECK(read(ends[0], text, sizeof text - 1) > 0);
    AWAIT(stats_now().uncorrectable == 2);
    await_passes(4);
    dup2(said, STDERR_FILENO);
    CHECK(strstr(text, "is damaged beyond repair") != NULL && stats_now().uncorrectable == 2);
    await_cover(fill(block, GROUP, 13), GROUP);
    check_repair(block, GROUP, 13);
}

MAIN(CASE(every_kind_of_memory, QUICK), CASE(memory_that_is_not_writable, QUICK),
     CASE(variables_that_were_never_written_and_relocated_constants, QUICK),
     CASE(huge_pages, QUICK), CASE(a_ruined_page_and_a_flip_in_every_other_sector, QUICK),
     CASE(two_flips_in_a_sector_of_each_page, QUICK), CASE(a_written_page_is_covered_again, QUICK),
     CASE(a_bit_that_fails_again_is_told, QUICK), CASE(both_sides_of_a_fork, QUICK),
     CASE(after_the_first_thread_has_ended, QUICK),
     CASE(coverage_is_a_share_of_all_private_memory, QUICK),
     CASE(damage_beyond_repair_stops_the_program, QUICK, .signal = SIGABRT,
          .says = "is damaged beyond repair"),
     CASE(no_handler_runs_on_it, QUICK, .signal = SIGKILL, .says = "is damaged beyond repair"),
     CASE(unless_that_is_turned_off, QUICK ",protect_fatal=0"))
