/* rrmm inject --address hits the byte that it is given, and no fault changes which pages the kernel
 * counts as written. The test runs itself under the command, as a target that write-protects its
 * own memory and then judges what the faults did to it. */
#include "check.h"
#include "cli/inject/gate.h"

#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* The memory is at a fixed place, so that its addresses are known before the target starts:
 *
 *     | huge, armed | small: even pages armed, odd ones written | untouched | shared | no access |
 */
#define BASE 0x50000000
enum {
    PAGE = 4096,
    HUGE_SIZE = 2 << 20,
    SMALL = HUGE_SIZE,
    UNTOUCHED = SMALL + HUGE_SIZE,
    SHARED = UNTOUCHED + PAGE,
    NO_ACCESS = SHARED + PAGE,
    FILL = 0x5A
};

static uint8_t *const memory = (uint8_t *)BASE;
static rr_gate_t *gate;
static char said[1 << 16];

/* A userfaultfd with asynchronous write protection, or -1. */
static int open_tracker(void)
{
    enum {
        USER_MODE_ONLY = 1,
        WP_UNPOPULATED = 1 << 13,
        WP_ASYNC = 1 << 15
    };
    uint64_t api[3] = {0xAA, WP_UNPOPULATED | WP_ASYNC};
    const int fd = (int)syscall(SYS_userfaultfd, USER_MODE_ONLY);
    return fd >= 0 && ioctl(fd, _IOWR(0xAA, 0x3F, uint64_t[3]), api) == 0 ? fd : -1;
}

static void map(size_t offset, size_t size, int access, int sharing)
{
    CHECK(mmap(memory + offset, size, access, sharing | MAP_ANONYMOUS, -1, 0) == memory + offset);
}

static bool is_left_armed(size_t offset)
{
    return offset < SMALL || offset / PAGE % 2 == 0;
}

static void lay_out(void)
{
    map(0, SHARED, PROT_READ | PROT_WRITE, MAP_PRIVATE);
    map(SHARED, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED);
    map(NO_ACCESS, PAGE, PROT_NONE, MAP_PRIVATE);
    madvise(memory, HUGE_SIZE, MADV_HUGEPAGE);
    memset(memory, FILL, UNTOUCHED);
}

static void arm(void)
{
    enum {
        REGISTER_WP = 2,
        PROTECT_WP = 1
    };
    const int tracker = open_tracker();
    uint64_t registration[4] = {BASE, UNTOUCHED, REGISTER_WP},
             range[3] = {BASE, UNTOUCHED, PROTECT_WP};
    CHECK_EQ(ioctl(tracker, _IOWR(0xAA, 0x00, uint64_t[4]), registration), 0);
    CHECK_EQ(ioctl(tracker, _IOWR(0xAA, 0x06, uint64_t[3]), range), 0);
    for (size_t offset = 0; offset < UNTOUCHED; offset += PAGE)
        if (!is_left_armed(offset))
            ((volatile uint8_t *)memory)[offset] = FILL;
}

static void check_arming(void)
{
    static uint64_t entries[UNTOUCHED / PAGE];
    const int pagemap = open("/proc/self/pagemap", O_RDONLY);
    CHECK_EQ(pread(pagemap, entries, sizeof entries, BASE / PAGE * sizeof *entries),
             sizeof entries);
    for (size_t offset = 0; offset < UNTOUCHED; offset += PAGE)
        CHECK_EQ(entries[offset / PAGE] >> 57 & 1, is_left_armed(offset));
    close(pagemap);
}

static void pass_gate(void)
{
    gate->open = 1;
    while (gate->open != 0)
        usleep(100);
}

/* Takes faults at `stops` stops, and saves its memory. With "repair" it undoes those of the first,
 * and arms its pages afresh. */
static int be_target(const char *mode, int stops)
{
    const bool tracked = strcmp(mode, "plain") != 0;
    alarm(20);
    lay_out();
    if (strcmp(mode, "repair") == 0) {
        pass_gate();
        memset(memory, FILL, UNTOUCHED);
    }
    if (tracked)
        arm();
    for (int stop = 0; stop < stops; stop++)
        pass_gate();
    if (tracked)
        check_arming();
    FILE *file = fopen("memory", "w");
    CHECK(file != NULL && fwrite(memory, NO_ACCESS, 1, file) == 1 && fclose(file) == 0);
    return 0;
}

static size_t load(const char *name, void *to, size_t size)
{
    FILE *file = fopen(name, "r");
    CHECK(file != NULL);
    const size_t loaded = fread(to, 1, size, file);
    CHECK(fclose(file) == 0 && unlink(name) == 0);
    return loaded;
}

/* Gives the exit status, and leaves the messages in `said`. */
static int inject(const char *options, const char *target)
{
    char command[512];
    snprintf(command, sizeof command,
             "\"$top_builddir\"/rrmm inject --rate 2000 --seed 1 %s %s 2>said", options, target);
    gate->open = 0;
    const int status = system(command);
    said[load("said", said, sizeof said - 1)] = '\0';
    fputs(said, stderr);
    return WEXITSTATUS(status);
}

/* Runs the target, and loads what it saved into the same place here. */
static void run(const char *options, const char *mode, int stops)
{
    char target[64];
    snprintf(target, sizeof target, "--gate gate --must-flip ./test %s %d", mode, stops);
    CHECK_EQ(inject(options, target), 0);
    CHECK_EQ(load("memory", memory, NO_ACCESS), NO_ACCESS);
}

static int flips_in(size_t offset, size_t size)
{
    int flips = 0;
    for (size_t at = offset; at < offset + size; at++)
        flips += __builtin_popcount(memory[at] ^ (at < UNTOUCHED ? FILL : 0U));
    return flips;
}

static int all_flips(void)
{
    return flips_in(0, NO_ACCESS);
}

static void one_fault_for_each_address(void)
{
    char record[256];
    run("--address 0x50000003 --address 1344274437 --address 0X50400Ab0 --record record --verbose",
        "plain", 3);
    CHECK(flips_in(3, 1) == 1 && flips_in(SMALL + 5, 1) == 1 &&
          flips_in(UNTOUCHED + 0xAB0, 1) == 1);
    CHECK_EQ(all_flips(), 3);
    record[load("record", record, sizeof record - 1)] = '\0';
    CHECK(strcmp(record, "1 0x50000003 1 malloc\n2 0x50200005 1 malloc\n3 0x50400ab0 1 malloc\n") ==
          0);
    CHECK(strstr(said, " at 0x50200005 (mapping ") != NULL);
}

static void count_goes_through_them_again(void)
{
    run("--address 0x50000001 --address 0x50000011 --count 3", "plain", 3);
    CHECK(flips_in(1, 1) % 2 == 0 && flips_in(0x11, 1) == 1 && strstr(said, "in 3 faults") != NULL);
}

static void shapes_include_the_byte(void)
{
    static const struct {
        const char *options;
        size_t from, size;
        int flips; /* 0 for any number */
    } shapes[] = {{"--bits 2", 0x1FF8, 8, 2},
                  {"--bits 64", 0x1FF8, 8, 64},
                  {"--burst 40", 0x1FFD, 6, 40},
                  {"--burst 32768 --bits 2", 0x1FFD, PAGE + 1, 2},
                  {"--wipe", 0x1000, PAGE, 4 * PAGE},
                  {"--row=1048576", 0, 1 << 20, 0},
                  {"--column --bits 300", 0x1FFD, 299 * PAGE + 1, 300}};
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        char options[128];
        snprintf(options, sizeof options, "--address 0x50001ffd %s", shapes[i].options);
        run(options, "plain", 1);
        CHECK(flips_in(0x1FFD, 1) != 0);
        CHECK_EQ(flips_in(shapes[i].from, shapes[i].size), all_flips());
        CHECK(shapes[i].flips == 0 || all_flips() == shapes[i].flips);
    }
}

static void bad_addresses_fail(void)
{
    static const char *const cases[][2] = {
        {"--address 0x4ffff000", "at 0x4ffff000: it is not mapped"},
        {"--address 0x50402000", "not readable"},
        {"--address 0x50401000", "not in the program's private memory"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        CHECK_EQ(inject(cases[i][0], "--gate gate ./test plain 9"), 125);
        CHECK(strstr(said, cases[i][1]) != NULL);
    }
}

/* Job control has it stopped. It outlives a bad address too. */
static void running_process(void)
{
    memset(memory, FILL, UNTOUCHED);
    fflush(stdout);
    const pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0UL, 0UL, 0UL);
        raise(SIGSTOP);
        _exit(flips_in(9, 1) == 1 && flips_in(0, UNTOUCHED) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, WUNTRACED), child);
    char target[32];
    snprintf(target, sizeof target, "--pid %d", (int)child);
    const int good = inject("--address 0x50000009", target), bad = inject("--address 0", target);
    CHECK(kill(child, SIGCONT) == 0 && waitpid(child, &status, 0) == child);
    CHECK(good == 0 && bad == 125 && status == 0);
}

/* The target checks every page: in the huge page, in an armed one, and in a written one. */
static void no_shape_counts_as_a_write(void)
{
    static const char *const shapes[] = {"",       "--bits 9",    "--burst 32768",
                                         "--wipe", "--row=65536", "--column"};
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        char options[128];
        snprintf(options, sizeof options,
                 "--address 0x50005800 --address 0x50202800 --address 0x50205800 %s", shapes[i]);
        run(options, "armed", 3);
        CHECK(strstr(said, "in 3 faults") != NULL);
    }
}

static void nor_does_a_stuck_bit(void)
{
    run("--address 0x50202800 --stuck", "repair", 1);
    CHECK(flips_in(SMALL + 0x2800, 1) == 1 && strstr(said, "returned 1 times") != NULL);
}

static void at_rest_means_armed(void)
{
    run("--anywhere --only rest --count 40", "armed", 40);
    CHECK(strstr(said, " 0 in malloc, 40 at rest") != NULL);
    CHECK_EQ(all_flips(), 40);
    for (size_t offset = 0; offset < UNTOUCHED; offset += PAGE)
        CHECK(is_left_armed(offset) || flips_in(offset, PAGE) == 0);
    run("--address 0x50202800 --address 0x50203800 --address 0x50205800", "armed", 3);
    CHECK(strstr(said, " 2 in malloc, 1 at rest") != NULL);
}

static void only_malloc_includes_them(void)
{
    run("--anywhere --only malloc --count 4", "armed", 4);
    CHECK(strstr(said, " 4 in malloc, 0 at rest") != NULL);
    int armed = 0;
    for (size_t offset = 0; offset < UNTOUCHED; offset += PAGE)
        armed += is_left_armed(offset) ? flips_in(offset, PAGE) : 0;
    CHECK_GE(armed, 1);
}

int main(int argc, char **argv)
{
    if (is_emulated())
        skip_test("qemu-user has no ptrace");
    if (sysconf(_SC_PAGESIZE) != PAGE)
        skip_test("the addresses are those of 4 KiB pages");
    const int fd = open("gate", O_RDWR | O_CREAT, 0600);
    CHECK(fd >= 0 && ftruncate(fd, sizeof *gate) == 0);
    gate = mmap(NULL, sizeof *gate, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(gate != MAP_FAILED);
    if (argc == 3)
        return be_target(argv[1], (int)strtol(argv[2], NULL, 10));
    lay_out();
    RUN(one_fault_for_each_address);
    RUN(count_goes_through_them_again);
    RUN(shapes_include_the_byte);
    RUN(bad_addresses_fail);
    RUN(running_process);
    const bool tracks = open_tracker() >= 0;
    RUN_IF(tracks, "no asynchronous write protection", no_shape_counts_as_a_write);
    RUN_IF(tracks, "no asynchronous write protection", nor_does_a_stuck_bit);
    RUN_IF(tracks, "no asynchronous write protection", at_rest_means_armed);
    RUN_IF(tracks, "no asynchronous write protection", only_malloc_includes_them);
    return 0;
}
