/* What protection covers without userfaultfd: code, constants, and the real-time heap.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#define CODE_ONLY "protect=code,protect_cpu=50"
#define REALTIME  "protect=1,protect_cpu=50,realtime=1M"

static _Alignas(RR_REST_PAGE) const uint8_t table[4 * RR_REST_PAGE] = {1};
static const volatile uint8_t *volatile const unused_constants = table;

static bool always(void)
{
    return true;
}

/* The first pass has ended when the figure has stood for longer than the pause between two. */
static void await_seals(void)
{
    AWAIT(stats_now().sealed_bytes >= MIB / 2);
    for (uint64_t seen = 0; seen != stats_now().sealed_bytes; nap(250000))
        seen = stats_now().sealed_bytes;
}

static __attribute__((noinline)) int triple(int number)
{
    return 3 * number;
}

static void code_and_constants_are_repaired(void)
{
    int (*volatile function)(int) = triple;
    const char *volatile text = strerror(EDOM);
    const char first = *text;
    await_seals();
    order_damage((uintptr_t)function, 4);
    order_damage((uintptr_t)text, 0);
    suffer();
    AWAIT(stats_now().corrected >= 2 && *text == first);
    CHECK_EQ(function(14), 42);
    CHECK_EQ(stats_now().resting_bytes, 0);
}

static void a_child_repairs_its_own(void)
{
    await_seals();
    order_damage((uintptr_t)unused_constants, 0);
    const pid_t child = fork();
    if (child == 0) {
        do_damage(getpid());
        AWAIT(stats_now().corrected == 1);
        _exit(unused_constants[0] != 1);
    }
    CHECK_EQ(status_of(child), 0);
    CHECK_EQ(stats_now().corrected, 0);
}

static void lost_constants_are_fenced_off(void)
{
    await_seals();
    /* Three pages, so that two are in one group wherever those begin. */
    for (size_t page = 0; page < 3; page++)
        order_damage((uintptr_t)unused_constants + page * PAGE, PAGE);
    suffer();
    AWAIT(stats_now().uncorrectable >= 2);
    AWAIT(unused_constants[PAGE] + 1 == 0);
}

static void the_real_time_heap_is_scrubbed(void)
{
    char *blocks[3];
    for (size_t i = 0; i < 3; i++)
        blocks[i] = fill(malloc(GROUP), GROUP, i);
    order_damage((uintptr_t)blocks[1] - 1, 0);
    suffer();
    AWAIT(stats_now().corrected != 0);
    CHECK_EQ(stats_now().resting_bytes, 0);
    CHECK_EQ(pages_present((uintptr_t)blocks[1], GROUP), RR_GROUP_PAGES);

    /* The scrub and the calls exclude each other, in a child too. */
    const pid_t child = fork();
    uint64_t random = 1;
    for (size_t step = 0; step < 300000; step++) {
        free(blocks[step % 3]);
        blocks[step % 3] = fill(malloc(8 + random_below(&random, GROUP)), 8, step);
    }
    CHECK_EQ(stats_now().uncorrectable, 0);
    CHECK_EQ(stats_now().corrected, 1);
    if (child == 0)
        _exit(0);
    CHECK_EQ(status_of(child), 0);
}

static void and_under_priority_inheritance(void)
{
    the_real_time_heap_is_scrubbed();
}

MAIN(CASE(code_and_constants_are_repaired, CODE_ONLY, .can_run = always),
     CASE(a_child_repairs_its_own, CODE_ONLY, .can_run = always),
     CASE(lost_constants_are_fenced_off, CODE_ONLY, .signal = SIGSEGV,
          .says = "a touch will be fatal", .can_run = always),
     CASE(the_real_time_heap_is_scrubbed, REALTIME, .can_run = always),
     CASE(and_under_priority_inheritance, REALTIME ",pi=1", .can_run = always))
