/* With no flip, a protected program does just what it would do unprotected.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/socket.h>

#define FULL_SPEED           "protect=1,protect_idle=0,protect_cpu=100"
#define UFFDIO(number, size) _IOC(_IOC_READ | _IOC_WRITE, 0xAA, number, size)

static size_t count_entries(const char *name)
{
    DIR *const folder = opendir(name);
    size_t count = 0;

    for (const struct dirent *entry; (entry = readdir(folder)) != NULL;)
        count += entry->d_name[0] != '.';
    closedir(folder);
    return count;
}

static void no_thread_descriptor_or_child(void)
{
    sigset_t child_signal, pending;

    CHECK_EQ(count_entries("/proc/self/task"), 1);
    CHECK_EQ(count_entries("/proc/self/fd"), 4); /* with the folder's own */
    CHECK(waitpid(-1, NULL, WNOHANG | __WALL) < 0 && errno == ECHILD);
    sigemptyset(&child_signal);
    sigaddset(&child_signal, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child_signal, NULL);
    AWAIT(stats_now().resting_bytes != 0);
    CHECK(sigpending(&pending) == 0 && !sigismember(&pending, SIGCHLD));
}

static void system_calls_write_covered_memory(void)
{
    enum {
        WAKE_OP = 128 | 5,
        TRY_LOCK_PI = 128 | 8,
        ADD_ONE = 1 << 28 | 1 << 12
    };
    volatile uint32_t *const words = memset(map(3 * PAGE), 0, 3 * PAGE);
    uint32_t other = 0;
    int ends[2];

    CHECK(pipe(ends) == 0 && write(ends[1], "\1", 1) == 1);
    await_cover(words, 3 * PAGE);
    CHECK_GE(syscall(SYS_futex, &other, WAKE_OP, 1, 1L, words, ADD_ONE), 0);
    CHECK_EQ(syscall(SYS_futex, words + PAGE / 4, TRY_LOCK_PI, 0, NULL, NULL, 0), 0);
    CHECK_EQ(read(ends[0], (void *)(words + PAGE / 2), 1), 1);
    check_no_faults();
    CHECK(words[0] == 1 && words[PAGE / 4] == (uint32_t)getpid() && words[PAGE / 2] != 0);
}

static void a_dying_writer_sends_its_data(void)
{
    static char got[MIB];
    uint64_t random = 1;

    for (int round = 0, ends[2]; round < 5; round++, close(ends[0])) {
        CHECK_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
        const pid_t child = fork();
        if (child == 0) {
            const char *const block = covered_block(MIB, 1);
            _exit(write(ends[1], block, MIB) < 0);
        }
        close(ends[1]);
        size_t size = (size_t)read(ends[0], got, PAGE);
        usleep((useconds_t)random_below(&random, 150));
        kill(child, SIGTERM);
        for (ssize_t more; (more = read(ends[0], got + size, MIB - size)) > 0;)
            size += (size_t)more;
        (void)status_of(child);
        CHECK(size >= PAGE && holds(got, size, 1));
    }
}

enum {
    SLOTS = 24,
    SLOT_SIZE = 24 * PAGE
};

typedef struct {
    char *start;
    uint8_t marks[SLOT_SIZE / PAGE]; /* the first byte of each page */
} slot_t;

static void change(slot_t *slot, uint64_t *random)
{
    const size_t page = random_below(random, SLOT_SIZE / PAGE);
    char *const elsewhere = map(SLOT_SIZE);
    pid_t child;

    switch (random_below(random, 8)) {
    case 0:
        CHECK_EQ(madvise(slot->start + page * PAGE, PAGE, MADV_DONTNEED), 0);
        slot->marks[page] = 0;
        break;
    case 1:
        CHECK(mremap(slot->start, SLOT_SIZE, SLOT_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, elsewhere) ==
              elsewhere);
        slot->start = elsewhere;
        return;
    case 2:
        CHECK(mmap(slot->start + page * PAGE, PAGE, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
        slot->marks[page] = 0;
        break;
    case 3:
        CHECK_EQ(mprotect(slot->start, SLOT_SIZE, PROT_READ), 0);
        CHECK_EQ(mprotect(slot->start, SLOT_SIZE, PROT_READ | PROT_WRITE), 0);
        break;
    case 4:
        if ((child = fork()) == 0)
            _exit(slot->start[page * PAGE]++ != (char)slot->marks[page]);
        CHECK_EQ(status_of(child), 0);
        break;
    case 5:
        free(fill(malloc(2 * MIB), 2 * MIB, 1));
        malloc_trim(0);
        break;
    default: /* one bit, as a flip would be */
        slot->start[page * PAGE] = (char)(slot->marks[page] ^= (uint8_t)(1 << page % 8));
    }
    CHECK_EQ(munmap(elsewhere, SLOT_SIZE), 0);
}

static void run_model(size_t steps, pid_t monitor_to_disturb)
{
    static slot_t slots[SLOTS];
    uint64_t random = 1;

    for (size_t i = 0; i < SLOTS; i++)
        slots[i] = (slot_t){.start = memset(map(SLOT_SIZE), 0, SLOT_SIZE)};
    for (size_t step = 0; step < steps; step++) {
        slot_t *const slot = &slots[random_below(&random, SLOTS)];

        if (monitor_to_disturb != 0)
            kill(monitor_to_disturb, step % 8 == 0 ? SIGSTOP : step % 8 == 3 ? SIGCONT : 0);
        for (size_t page = 0; page < SLOT_SIZE / PAGE; page++)
            CHECK_EQ(*(volatile uint8_t *)(slot->start + page * PAGE), slot->marks[page]);
        change(slot, &random);
        usleep((useconds_t)random_below(&random, 2000));
    }
}

static void writes_purges_remaps_and_forks(void)
{
    run_model(getenv("THOROUGH") != NULL ? 100000 : 1600, 0);
    check_no_faults();
    CHECK_GE(stats_now().resting_bytes, SLOTS * SLOT_SIZE / 4);
}

static void the_monitor_may_be_stopped_at_any_moment(void)
{
    run_model(1600, (pid_t)figure("monitor_pid"));
    check_no_faults();
}

static void or_killed(void)
{
    char *const block = covered_block(MIB, 1);

    CHECK_EQ(kill((pid_t)figure("monitor_pid"), SIGKILL), 0);
    AWAIT(!is_armed(block, PAGE));
    CHECK(holds(block, MIB, 1) && holds(fill(block, MIB, 2), MIB, 2));
    AWAIT_SLOWLY(stats_now().resting_bytes == 0);

    const pid_t child = fork(); /* it starts another */
    if (child == 0) {
        await_cover(block, MIB);
        check_repair(block, MIB, 2);
        _exit(0);
    }
    CHECK_EQ(status_of(child), 0);
}

/* Two halves, which would be one mapping without protection, and room above them. */
static char *split_mapping(void)
{
    char *const start = map(3 * GROUP);

    CHECK_EQ(munmap(start + GROUP, GROUP), 0);
    await_cover(fill(start, GROUP, 1), GROUP);
    CHECK(mmap(start + GROUP, GROUP, PROT_READ | PROT_WRITE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == start + GROUP);
    CHECK_EQ(munmap(start + 2 * GROUP, GROUP), 0);
    return fill(start, 2 * GROUP, 2);
}

static void mremap_takes_a_split_mapping(void)
{
    char *start = split_mapping();

    CHECK(mremap(start, 2 * GROUP, 3 * GROUP, 0) == start && holds(start, 2 * GROUP, 2));
    start = mremap(split_mapping(), 2 * GROUP, 64 * MIB, MREMAP_MAYMOVE);
    CHECK(start != MAP_FAILED && holds(start, 2 * GROUP, 2) && start[64 * MIB - 1]++ == 0);
    CHECK(mremap(split_mapping(), 2 * GROUP, 2 * GROUP - PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
                 start + MIB) == start + MIB);
    CHECK(holds(start + MIB, 2 * GROUP - PAGE, 2));

    /* What the kernel would refuse anyway is still refused. */
    start = split_mapping();
    CHECK_EQ(mprotect(start, GROUP, PROT_READ), 0);
    CHECK(mremap(start, 2 * GROUP, 64 * MIB, MREMAP_MAYMOVE) == MAP_FAILED && errno == EFAULT);
    check_no_faults();
}

static int own_userfaultfd(const void *start, size_t size, uint64_t features, uint64_t mode)
{
    const int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | 1);
    uint64_t api[3] = {0xAA, features}, range[4] = {(uintptr_t)start, size, mode};

    CHECK_EQ(ioctl(fd, UFFDIO(0x3F, sizeof api), api), 0);
    CHECK_EQ(ioctl(fd, UFFDIO(0x00, sizeof range), range), 0);
    return fd;
}

static void the_program_may_have_its_own_userfaultfd(void)
{
    char *const block = fill(map(2 * GROUP), GROUP, 1), *const source = fill(map(PAGE), PAGE, 2);

    await_cover(block, GROUP);
    const int fd = own_userfaultfd(block + GROUP, GROUP, 0, 1);
    uint64_t copy[5] = {(uintptr_t)block + GROUP, (uintptr_t)source, PAGE};
    await_cover(block, GROUP);
    CHECK(ioctl(fd, UFFDIO(0x03, sizeof copy), copy) == 0 && holds(block + GROUP, PAGE, 2));
    check_repair(block, GROUP, 1);
}

static void and_track_writes_with_it(void)
{
    char *const block = covered_block(GROUP, 1);

    (void)own_userfaultfd(block, GROUP, 1 << 15, 2);
    block[0] ^= 1;
    scan_page(block, true);
    block[PAGE] ^= 1;
    check_no_faults();
    CHECK(is_armed(block, PAGE) && !is_armed(block + PAGE, PAGE) && figure("untracked_bytes") != 0);
}

static const char *lacks_locking(void)
{
    struct rlimit limit;

    getrlimit(RLIMIT_MEMLOCK, &limit);
    return limit.rlim_cur < GROUP ? "the limit on locked memory is too low" : lacks_tracking();
}

static void locked_memory_never_faults(void)
{
    char *const block = covered_block(GROUP, 1);
    struct rusage before, after;

    CHECK_EQ(mlock(block, GROUP), 0);
    await_round();
    await_round();
    const pid_t monitor = pause_monitor();
    for (int warm = 0; warm < 2; warm++) { /* the first time warms the stack */
        getrusage(RUSAGE_SELF, &before);
        fill(block, warm == 0 ? 0 : GROUP, 2);
        getrusage(RUSAGE_SELF, &after);
    }
    resume_monitor(monitor);
    CHECK_EQ(after.ru_minflt, before.ru_minflt);
    CHECK_EQ(figure("locked_bytes"), GROUP);
}

static void untouched_memory_stays_untouched(void)
{
    const size_t size = sizeof(void *) == 8 ? 8192 * MIB : 512 * MIB;
    char *const block = mmap(NULL, size, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    CHECK(block != MAP_FAILED && madvise(block, size, MADV_NOHUGEPAGE) <= 0);
    await_cover(fill(block + size / 2, PAGE, 1), PAGE);
    CHECK_LE(figure("resident_bytes"), 16 * MIB);
    check_repair(block + size / 2, PAGE, 1);
}

static void memory_that_is_always_written_is_seldom_armed(void)
{
    const size_t size = 8 * MIB;
    char *const block = fill(map(size), size, 0);
    struct rusage before, after;

    getrusage(RUSAGE_SELF, &before);
    for (uint64_t seed = 1; stats_now().resting_bytes == 0 || seed < 300; seed++)
        fill(block, size, seed);
    getrusage(RUSAGE_SELF, &after);
    CHECK_LE(after.ru_minflt - before.ru_minflt, 10 * size / PAGE);
}

MAIN(CASE(no_thread_descriptor_or_child, QUICK), CASE(system_calls_write_covered_memory, QUICK),
     CASE(a_dying_writer_sends_its_data, QUICK), CASE(writes_purges_remaps_and_forks, FULL_SPEED),
     CASE(the_monitor_may_be_stopped_at_any_moment, FULL_SPEED), CASE(or_killed, QUICK),
     CASE(mremap_takes_a_split_mapping, QUICK),
     CASE(the_program_may_have_its_own_userfaultfd, QUICK),
     CASE(and_track_writes_with_it, QUICK, .says = "has only its code protected"),
     CASE(locked_memory_never_faults, QUICK, .lacks = lacks_locking),
     CASE(untouched_memory_stays_untouched, QUICK),
     CASE(memory_that_is_always_written_is_seldom_armed, "protect=1"))
