/* Code, constants and mapped files: a flip is repaired, and a change that was meant stays.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"
#include "protect/monitor/files.h"

#include <sched.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>

#define REALTIME   "protect=1,protect_cpu=30,realtime=1M"
#define ANYWHERE   .lacks = lacks_nothing
#define TMPFS_TYPE 0x01021994

enum {
    ASK_DIRECT_ALIGNMENT = 0x2000, /* STATX_DIOALIGN */
    DIRECT_ALIGNMENT_AT = 0x9c / 4 /* stx_dio_offset_align */
};

static _Alignas(4096) const uint8_t table[4 * PAGE] = {1};
static const volatile uint8_t *volatile const constants = table;
static int (*const relocated[2048])(void) = {[1000] = rand};

static __attribute__((noinline)) int triple(int number)
{
    return 3 * number;
}

static __attribute__((noinline, used)) int never_called(int number)
{
    return 5 * number + rand();
}

static void await_seals(void)
{
    AWAIT(stats_now().sealed_bytes >= MIB / 4);
    await_passes(2);
}

static void code_and_constants_are_repaired(void)
{
    int (*volatile function)(int) = triple;
    const char *volatile text = strerror(EDOM);
    const char first = *text;

    await_seals();
    flip((void *)(uintptr_t)function, 1);
    flip(text, 2);
    AWAIT(stats_now().corrected == 2);
    CHECK(function(14) == 42 && *text == first);
    flip(text, 4); /* now in a private copy */
    AWAIT(stats_now().corrected == 3);
    CHECK(*text == first);
}

static void also_in_code_mode(void)
{
    code_and_constants_are_repaired();
    CHECK_EQ(stats_now().resting_bytes, 0);
}

static void ruined_constants_come_back_from_the_file(void)
{
    await_seals();
    for (size_t page = 0; page < 3; page++)
        ruin(constants + page * PAGE, page);
    AWAIT(stats_now().corrected == 3 * PAGE / 512);
    for (size_t i = 0; i < sizeof table; i++)
        CHECK_EQ(constants[i], i == 0);
}

static void a_child_repairs_its_own(void)
{
    await_seals();
    const pid_t child = fork();
    if (child == 0) {
        flip(constants, 8);
        AWAIT(stats_now().corrected == 1);
        _exit(constants[0] != 1);
    }
    CHECK_EQ(status_of(child), 0);
    CHECK_EQ(stats_now().corrected, 0);
}

static void patch(const volatile void *place, const void *bytes, size_t size)
{
    void *const page = (void *)((uintptr_t)place / PAGE * PAGE);

    CHECK_EQ(mprotect(page, PAGE, PROT_READ | PROT_WRITE), 0);
    memcpy((void *)(uintptr_t)place, bytes, size);
    CHECK_EQ(mprotect(page, PAGE, PROT_READ), 0);
}

static void patches_stay(void)
{
    int (*const volatile *volatile const slot)(void) = &relocated[1000];
    int (*const hook)(void) = getpid;

    await_seals();
    patch(slot, &hook, sizeof hook);
    patch(constants, "\3", 1);
    check_no_faults();
    CHECK(*slot == hook && constants[0] == 3);
}

static void also_in_code_mode_they_stay(void)
{
    patches_stay();
}

static const char *lacks_breakpoints(void)
{
#if defined(__x86_64__) || defined(__i386__)
    return NULL;
#else
    return "the test knows only x86's breakpoint";
#endif
}

/* As a probe sets one, with no debugger attached. */
static void a_breakpoint_stays_and_is_not_put_back(void)
{
    const volatile uint8_t *const code = (const uint8_t *)(uintptr_t)never_called;
    const uint8_t first = code[0], second = code[1];

    await_seals();
    flip(code, first ^ 0xCC);
    check_no_faults();
    CHECK_EQ(code[0], 0xCC);
    flip(code + 1, second == 0xCD ? 2 : 1);
    AWAIT(stats_now().corrected == 1);
    CHECK(code[0] == 0xCC && code[1] == second);
    flip(code, first ^ 0xCC);
    await_passes(4);
    CHECK(code[0] == first && stats_now().corrected == 1);
}

static void a_debuggers_change_stays(void)
{
    const pid_t child = fork();
    if (child == 0) {
        await_seals();
        CHECK_EQ(ptrace(PTRACE_TRACEME, 0, NULL, NULL), 0);
        flip(constants, 2);
        check_no_faults();
        raise(SIGUSR1);
        check_no_faults();
        _exit(constants[0] != 3);
    }
    int status;
    while (WIFSTOPPED(status = status_of(child)))
        ptrace(WSTOPSIG(status) == SIGUSR1 ? PTRACE_DETACH : PTRACE_CONT, child, NULL, NULL);
    CHECK_EQ(status, 0);
}

static char *map_file(const char *name, int rights, int sharing, int *fd)
{
    if (name != NULL) {
        *fd = open(name, O_RDWR | O_CREAT | O_TRUNC, 0600);
        CHECK_EQ(write(*fd, fill(map(GROUP), GROUP, 1), GROUP), GROUP);
    }
    char *const start = mmap(NULL, GROUP, rights, sharing, *fd, 0);
    CHECK(start != MAP_FAILED && holds(start, GROUP, 1));
    return start;
}

static void a_file_that_is_mapped_read_only(void)
{
    int fd = -1;

    await_seals();
    const uint64_t before = stats_now().sealed_bytes;
    const char *const weights = map_file("weights", PROT_READ, MAP_PRIVATE, &fd);
    AWAIT(stats_now().sealed_bytes >= before + GROUP);
    check_repair(weights, GROUP, 1);
}

static const char *lacks_disk(void)
{
    struct statfs here;

    CHECK_EQ(statfs(".", &here), 0);
    return here.f_type == TMPFS_TYPE ? "the working directory is on tmpfs" : lacks_tracking();
}

/* tmpfs has no second copy to repair from. The kernel's count of shared pages is approximate. */
static void check_is_uncovered(const char *name)
{
    const size_t size = 16 * MIB;

    await_seals();
    const int fd = open(name, O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(write(fd, map(size), size), size);
    CHECK(mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0) != MAP_FAILED);
    usleep(RR_MIN_CTIME_AGE * 3 / 1000); /* a newer file is uncovered on a disk too */
    await_passes(4);
    const uint64_t uncovered = figure("shared_bytes");
    unlink(name);
    CHECK_GE(uncovered, size / 2);
}

static void one_on_tmpfs_is_said_to_be_uncovered(void)
{
    char name[64];

    snprintf(name, sizeof name, "/dev/shm/rrmm-test-%d", (int)getpid());
    check_is_uncovered(name);
}

/* A page that is dirty already can be written again with no new ctime. */
static void a_change_to_the_file_shows(void)
{
    int fd = -1;
    volatile char *const writer = map_file("changing", PROT_READ | PROT_WRITE, MAP_SHARED, &fd);
    const volatile char *const views[] = {map_file(NULL, PROT_READ, MAP_PRIVATE, &fd),
                                          map_file(NULL, PROT_READ, MAP_SHARED, &fd),
                                          map_file(NULL, PROT_READ | PROT_WRITE, MAP_PRIVATE, &fd)};

    for (char value = 0; value < 4; value++) {
        if (value == 3)
            CHECK_EQ(pwrite(fd, &value, 1, 5), 1);
        else
            writer[5] = value;
        await_round();
        await_round();
        check_no_faults();
        CHECK(views[0][5] == value && views[1][5] == value && views[2][5] == value);
    }
}

/* In tmpfs, a read that is meant to come from the disk comes from the page that is being written.
 */
static void a_flag_that_another_process_toggles(void)
{
    char name[64];
    int fd = -1;

    snprintf(name, sizeof name, "/dev/shm/rrmm-test-%d", (int)getpid());
    volatile char *const writer = map_file(name, PROT_READ | PROT_WRITE, MAP_SHARED, &fd);
    const volatile char *const view = map_file(NULL, PROT_READ, MAP_SHARED, &fd);
    const pid_t child = fork();
    if (child == 0)
        for (alarm(300);; writer[5] ^= 1)
            continue;
    (void)view[5];
    await_passes(100);
    const uint64_t faults = figure("corrected") + figure("uncorrectable");
    kill(child, SIGKILL);
    unlink(name);
    CHECK_EQ(faults, 0);
}

static const char *lacks_shared_memory(void)
{
    return access("/dev/shm", W_OK) != 0 ? "no /dev/shm" : NULL;
}

/* Its layers are on tmpfs, but for the lowest. The working directory becomes that tmpfs. */
static bool mount_overlay(void)
{
    return unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           (mkdir("layers", 0700) == 0 || errno == EEXIST) &&
           (mkdir("lowest", 0700) == 0 || errno == EEXIST) &&
           mount("none", "layers", "tmpfs", 0, NULL) == 0 && chdir("layers") == 0 &&
           mkdir("lower", 0700) + mkdir("upper", 0700) + mkdir("work", 0700) + mkdir("all", 0700) ==
               0 &&
           mount("none", "all", "overlay", 0,
                 "lowerdir=lower:../lowest,upperdir=upper,workdir=work") == 0;
}

static const char *lacks_overlay(void)
{
    const pid_t child = fork();

    if (child == 0)
        _exit(!mount_overlay());
    return status_of(child) != 0 ? "it may not mount overlayfs" : NULL;
}

/* The mapping keeps the lower file, though the name and the inode's number now mean the upper. */
static void a_library_that_is_overwritten_in_a_container(void)
{
    char *const contents = fill(map(GROUP), GROUP, 1);

    CHECK(mount_overlay());
    memcpy(contents, "\177ELF", 4);
    CHECK_EQ(write(open("lower/library", O_WRONLY | O_CREAT, 0700), contents, GROUP), GROUP);
    const char *const code =
        mmap(NULL, GROUP, PROT_READ | PROT_EXEC, MAP_PRIVATE, open("all/library", O_RDONLY), 0);
    char *const other = memcpy(fill(map(GROUP), GROUP, 2), "\177ELF", 4);
    CHECK_EQ(write(open("all/library", O_WRONLY), other, GROUP), GROUP);
    usleep(RR_MIN_CTIME_AGE * 3 / 1000); /* a newer ctime is not trusted */
    const pid_t child = fork();
    if (child == 0) {
        CHECK(memcmp(code, contents, GROUP) == 0);
        await_seals();
        check_no_faults();
        _exit(memcmp(code, contents, GROUP) != 0);
    }
    CHECK_EQ(status_of(child), 0);
}

static void a_file_in_a_layer_on_tmpfs_is_uncovered(void)
{
    CHECK(mount_overlay());
    check_is_uncovered("all/data");
}

static const char *lacks_overlay_on_disk(void)
{
    const int fd = open("probe", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    uint32_t facts[64] = {0}; /* struct statx, which older headers lack or cut short */

    syscall(SYS_statx, fd, "", AT_EMPTY_PATH, ASK_DIRECT_ALIGNMENT, facts);
    close(fd);
    if (facts[DIRECT_ALIGNMENT_AT] == 0)
        return "the working directory's file system reports no direct I/O";
    const char *const lack = lacks_overlay();
    return lack != NULL ? lack : lacks_tracking();
}

/* A chmod copies it up to tmpfs, which the monitor sees only at its next review. Before that, the
 * repair may uncover a whole huge page for a moment. */
static void one_in_a_layer_on_a_disk_is_repaired(void)
{
    const size_t size = 16 * MIB;

    CHECK(mkdir("lowest", 0700) == 0 || errno == EEXIST);
    const int fd = open("lowest/weights", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(write(fd, fill(map(size), size, 1), size), size);
    CHECK(mount_overlay());
    const char *const weights =
        mmap(NULL, size, PROT_READ, MAP_PRIVATE, open("all/weights", O_RDONLY), 0);
    CHECK(weights != MAP_FAILED && holds(weights, size, 1));
    AWAIT(stats_now().sealed_bytes >= size);
    await_passes(2);
    check_repair(weights, size, 1);
    CHECK_EQ(chmod("all/weights", 0400), 0);
    AWAIT_SLOWLY(figure("sealed_bytes") < size / 2);
    await_passes(4);
    CHECK_LE(figure("sealed_bytes"), size / 2);
}

static void a_discarded_copy_is_no_damage(void)
{
    int fd = -1;
    char *const view = map_file("discarded", PROT_READ | PROT_WRITE, MAP_PRIVATE, &fd);

    view[9] ^= 1;
    await_cover(view, GROUP);
    const pid_t monitor = pause_monitor();
    CHECK(madvise(view, GROUP, MADV_DONTNEED) == 0 && holds(view, GROUP, 1));
    resume_monitor(monitor);
    check_no_faults();
    CHECK(holds(view, GROUP, 1));
}

/* The two differ in one bit, and take each other's place. */
static void files_that_come_and_go(void)
{
    int fds[2] = {-1, -1};
    char *const place = map_file("first", PROT_READ, MAP_PRIVATE, &fds[0]);
    const char usual = place[7], other = (char)(usual ^ 1);
    uint64_t random = 1;

    (void)map_file("second", PROT_READ, MAP_PRIVATE, &fds[1]);
    CHECK_EQ(pwrite(fds[1], &other, 1, 7), 1);
    for (size_t turn = 0; turn < 400; turn++) {
        CHECK(mmap(place, GROUP, PROT_READ, MAP_PRIVATE | MAP_FIXED, fds[turn % 2], 0) == place);
        CHECK_EQ(*(volatile char *)(place + 7), turn % 2 == 0 ? usual : other);
        usleep((useconds_t)random_below(&random, turn % 50 == 0 ? 100000 : 2000));
        CHECK_EQ(*(volatile char *)(place + 7), turn % 2 == 0 ? usual : other);
    }
    check_no_faults();
}

static void the_real_time_heap_is_scrubbed(void)
{
    char *blocks[3];
    uint64_t random = 1;

    for (size_t i = 0; i < 3; i++)
        blocks[i] = fill(malloc(GROUP), GROUP, i);
    const volatile char *const header = blocks[1] - 1;
    const char sound = *header;
    flip(header, 4);
    AWAIT(*header == sound);
    flip(header, 0x77); /* only the heap's own scrub can mend this */
    AWAIT(stats_now().corrected == 2);
    CHECK(*header == sound && stats_now().resting_bytes == 0 && !is_armed(blocks[1], PAGE));

    const uint64_t end = figure("checked_bytes") + 20 * figure("resident_bytes");
    for (size_t step = 1; step % 50000 != 0 || figure("checked_bytes") < end; step++) {
        free(blocks[step % 3]);
        blocks[step % 3] = fill(malloc(8 + random_below(&random, GROUP)), 8, step);
    }
    CHECK(stats_now().uncorrectable == 0 && stats_now().corrected == 2);
}

static void and_under_priority_inheritance(void)
{
    the_real_time_heap_is_scrubbed();
}

MAIN(CASE(code_and_constants_are_repaired, QUICK), CASE(also_in_code_mode, CODE, ANYWHERE),
     CASE(ruined_constants_come_back_from_the_file, CODE, ANYWHERE),
     CASE(a_child_repairs_its_own, CODE, ANYWHERE), CASE(patches_stay, QUICK),
     CASE(also_in_code_mode_they_stay, CODE, ANYWHERE),
     CASE(a_breakpoint_stays_and_is_not_put_back, CODE, .lacks = lacks_breakpoints),
     CASE(a_debuggers_change_stays, CODE, ANYWHERE),
     CASE(a_file_that_is_mapped_read_only, QUICK, .lacks = lacks_disk),
     CASE(one_on_tmpfs_is_said_to_be_uncovered, CODE, .lacks = lacks_shared_memory),
     CASE(a_change_to_the_file_shows, QUICK), CASE(a_discarded_copy_is_no_damage, QUICK),
     CASE(a_flag_that_another_process_toggles, CODE, .lacks = lacks_shared_memory),
     CASE(a_library_that_is_overwritten_in_a_container, CODE, .lacks = lacks_overlay),
     CASE(a_file_in_a_layer_on_tmpfs_is_uncovered, CODE, .lacks = lacks_overlay),
     CASE(one_in_a_layer_on_a_disk_is_repaired, QUICK, .lacks = lacks_overlay_on_disk),
     CASE(files_that_come_and_go, QUICK), CASE(the_real_time_heap_is_scrubbed, REALTIME, ANYWHERE),
     CASE(and_under_priority_inheritance, REALTIME ",pi=1", ANYWHERE))
