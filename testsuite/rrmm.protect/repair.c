/* Damage to memory at rest is repaired before anything can see it, or stops the program.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

/* So slow a scrub that only the check on waking can have made the repair. */
#define UNSCRUBBED "protect=1,protect_idle=100"
#define BEYOND     .signal = SIGABRT, .says = "is damaged beyond repair"

enum {
    SECTOR = 512,
    SEED = 7
};

static void a_flip_in_every_sector(void)
{
    const char *block = resting_block(GROUP, SEED);
    const uintptr_t place = resting_place(block, SEED);
    for (size_t sector = 0; sector < GROUP / SECTOR; sector++)
        order_damage(place + sector * SECTOR + sector * 37 % SECTOR, 0);
    suffer();
    CHECK(holds(block, GROUP, SEED));
    CHECK_EQ(stats_now().corrected, GROUP / SECTOR);
    CHECK_EQ(stats_now().uncorrectable, 0);
}

static void a_ruined_page_among_pages_that_come_and_go(void)
{
    const char *block = resting_block(GROUP, SEED);
    const uintptr_t place = resting_place(block, SEED);
    for (size_t page = 0; page < RR_GROUP_PAGES; page += 5) {
        const size_t other = (page + 8) % RR_GROUP_PAGES;
        await_rest(block, GROUP);
        order_damage(place + page * PAGE, PAGE);
        suffer();
        CHECK(holds_from(block, other * PAGE, (other + 1) * PAGE, SEED));
        CHECK(holds_from(block, page * PAGE, (page + 1) * PAGE, SEED));
    }
    CHECK_EQ(stats_now().corrected, 4 * PAGE / SECTOR);
}

static void the_kernel_reads_repaired_bytes(void)
{
    const char *block = resting_block(GROUP, SEED);
    order_damage(resting_place(block, SEED) + 3 * PAGE, PAGE);
    suffer();
    static uint64_t copy[GROUP / 8];
    const int fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(write(fd, block, GROUP), GROUP);
    CHECK_EQ(pread(fd, copy, GROUP, 0), GROUP);
    CHECK(holds(copy, GROUP, SEED));
}

static void a_child_gets_repaired_bytes(void)
{
    const char *block = resting_block(GROUP, SEED);
    order_damage(resting_place(block, SEED) + PAGE, PAGE);
    suffer();
    const pid_t child = fork();
    if (child == 0)
        _exit(!holds(block, GROUP, SEED));
    CHECK_EQ(status_of(child), 0);
}

/* Together these would be far beyond repair. */
static void the_scrub_keeps_damage_from_adding_up(void)
{
    const char *block = resting_block(GROUP, SEED);
    const uintptr_t place = resting_place(block, SEED);
    for (size_t page = 0; page < 4; page++) {
        order_damage(place + page * PAGE, PAGE);
        suffer();
        AWAIT(stats_now().corrected == (page + 1) * PAGE / SECTOR);
        nap(20000); /* for the repair to end */
    }
    CHECK_EQ(pages_present((uintptr_t)block, GROUP), 0);
    CHECK(holds(block, GROUP, SEED));
}

static void the_scrub_repairs_check_data(void)
{
    const char *block = resting_block(GROUP, SEED);
    const size_t room = (RR_SHADOW_PAGES - RR_REGION_PAGES) * PAGE / RR_REGION_GROUPS;
    const size_t group = (uintptr_t)block % RR_REGION_SIZE / GROUP;
    order_damage(shadow_of(block, SEED) + RR_REGION_SIZE + group * room + room / 2, 16);
    suffer();
    AWAIT(stats_now().corrected != 0);
    nap(20000);
    order_damage(resting_place(block, SEED), PAGE);
    suffer();
    CHECK(holds(block, GROUP, SEED));
}

/* Pages 1 and 2 are lost. */
static char *ruined_block(void)
{
    char *block = resting_block(GROUP, SEED);
    const uintptr_t place = resting_place(block, SEED);
    order_damage(place + PAGE, PAGE);
    order_damage(place + 2 * PAGE, PAGE);
    suffer();
    return block;
}

static void carry_on(int signal)
{
    (void)signal;
    _exit(0);
}

static void a_touch_of_lost_memory_stops_the_program(void)
{
    signal(SIGABRT, carry_on);
    holds(ruined_block(), GROUP, SEED);
}

static void so_does_a_touch_by_the_kernel(void)
{
    CHECK_EQ(write(STDERR_FILENO, ruined_block() + PAGE, PAGE), PAGE);
}

static void lost_memory_that_is_left_alone_does_no_harm(void)
{
    char *block = ruined_block();
    AWAIT(stats_now().uncorrectable == 2);
    CHECK(holds(block, PAGE, SEED));
    CHECK(holds_from(block, 3 * PAGE, GROUP, SEED));
    CHECK_EQ(madvise(block + PAGE, 2 * PAGE, MADV_DONTNEED), 0);
    CHECK(is_zero(block + PAGE, 2 * PAGE));
}

static void lost_memory_stays_lost_across_a_fork(void)
{
    char *block = ruined_block();
    AWAIT(stats_now().uncorrectable == 2);
    CHECK_EQ(madvise(block + 2 * PAGE, PAGE, MADV_DONTNEED), 0);
    const pid_t child = fork();
    if (child == 0)
        _exit(holds(block, GROUP, SEED));
    CHECK_EQ(WTERMSIG(status_of(child)), SIGBUS);
    holds(block, GROUP, SEED);
}

MAIN(CASE(a_flip_in_every_sector, UNSCRUBBED),
     CASE(a_ruined_page_among_pages_that_come_and_go, "protect=1,protect_idle=20"),
     CASE(the_kernel_reads_repaired_bytes, UNSCRUBBED),
     CASE(a_child_gets_repaired_bytes, UNSCRUBBED),
     CASE(the_scrub_keeps_damage_from_adding_up, RESTLESS),
     CASE(the_scrub_repairs_check_data, RESTLESS),
     CASE(a_touch_of_lost_memory_stops_the_program, UNSCRUBBED, BEYOND),
     CASE(so_does_a_touch_by_the_kernel, UNSCRUBBED, BEYOND),
     CASE(lost_memory_that_is_left_alone_does_no_harm, RESTLESS),
     CASE(lost_memory_stays_lost_across_a_fork, RESTLESS, .signal = SIGBUS,
          .says = "a touch will be fatal"))
