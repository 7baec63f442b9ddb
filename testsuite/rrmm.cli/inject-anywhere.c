/* rrmm inject --anywhere reaches each kind of memory, names it rightly, and draws evenly. The test
 * runs itself under the command. Most of each kind is ballast; a run in which a flip lands in the
 * small remainder, where it may do anything, is left out by its record. */
#include "await.h"
#include "cli/inject/gate.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum {
    BALLAST = 4 << 20,
    PAGE = 4096,
    RUNS = 60,
    RUNS_OF_A_KIND = 12 /* of which a quarter must hit the ballast */
};

enum {
    CODE,
    STACK,
    DATA,
    MALLOC,
    KINDS
};

static const char *const kinds[KINDS] = {"code", "stack", "data", "malloc"};
static const uint8_t constants[BALLAST] = {1};
static uint8_t globals[BALLAST];
static const volatile uint8_t *ballast[KINDS];
static rr_gate_t *gate;
static char recorded_kind[16]; /* of the last flip, in the ballast or not */

static size_t count_flips(int kind)
{
    size_t count = 0;
    for (size_t i = 0; i < BALLAST; i += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, (const uint8_t *)ballast[kind] + i, sizeof word);
        count += (size_t)__builtin_popcountll(word ^ (i == 0 && kind == CODE ? word : 0));
    }
    return count;
}

/* Prints where the ballast is, takes a fault, and prints how many flips each kind then has. */
static void *take_fault(void *unused)
{
    _Alignas(8) volatile uint8_t on_stack[BALLAST];
    uint8_t *block = calloc(1, BALLAST);
    CHECK(block != NULL);
    memset((uint8_t *)on_stack, 0, BALLAST);
    ballast[CODE] = constants;
    ballast[STACK] = on_stack;
    ballast[DATA] = globals;
    ballast[MALLOC] = block;
    for (size_t i = 0; i < BALLAST; i += PAGE) {
        ((volatile uint8_t *)globals)[i] = ((volatile uint8_t *)block)[i] = 0;
        (void)ballast[CODE][i];
    }
    for (int kind = 0; kind < KINDS; kind++)
        printf("%" PRIxPTR " ", (uintptr_t)ballast[kind]);
    fflush(stdout);
    gate->open = 1;
    while (gate->open != 0)
        usleep(100);
    for (int kind = 0; kind < KINDS; kind++)
        printf("%zu ", count_flips(kind));
    fflush(stdout);
    _exit(EXIT_SUCCESS);
    return unused;
}

static _Noreturn void be_target(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    alarm(20);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 2 * BALLAST);
    CHECK_EQ(pthread_create(&thread, &attributes, take_fault, NULL), 0);
    for (;;)
        pause();
}

static void read_text(FILE *file, char *text, size_t size)
{
    CHECK(file != NULL);
    text[fread(text, 1, size - 1, file)] = '\0';
}

/* Checks a run's record and report against what the target saw. Gives the kind of the ballast that
 * was hit, or KINDS. */
static int judge(char *seen, const char *report)
{
    char record[256];
    FILE *file = fopen("record", "r");
    read_text(file, record, sizeof record);
    CHECK(fclose(file) == 0 && unlink("record") == 0);
    CHECK(strncmp(record, "1 0x", 4) == 0);
    char *rest;
    const uintptr_t address = (uintptr_t)strtoull(record + 2, &rest, 16);
    CHECK_EQ(sscanf(rest, " 1 %15s", recorded_kind), 1);
    CHECK(strstr(report, "flipped 1 bits (") != NULL);
    int hit = KINDS;
    for (int kind = 0; kind < KINDS; kind++)
        if (address - (uintptr_t)strtoull(seen, &seen, 16) - sizeof(uint64_t) <
            BALLAST - sizeof(uint64_t))
            hit = kind;
    if (hit == KINDS)
        return hit;
    char expected[64];
    snprintf(expected, sizeof expected, " 1 %s\n", kinds[hit]);
    CHECK(strcmp(rest, expected) == 0);
    snprintf(expected, sizeof expected, "1 in %s,", kinds[hit]);
    CHECK(strstr(report, expected) != NULL);
    for (int kind = 0; kind < KINDS; kind++)
        CHECK_EQ(strtoul(seen, &seen, 10), kind == hit);
    return hit;
}

static void inject(const char *arguments, int seed, char *report, size_t size)
{
    char command[512];
    snprintf(command, sizeof command,
             "\"$top_builddir\"/rrmm inject --anywhere --rate 2000 --count 1 --gate gate "
             "--record record --seed %d %s",
             seed, arguments);
    FILE *pipe = popen(command, "r");
    read_text(pipe, report, size);
    pclose(pipe);
}

static int judge_seen(const char *report)
{
    char seen[256];
    FILE *file = fopen("seen", "r");
    read_text(file, seen, sizeof seen);
    fclose(file);
    return judge(seen, report);
}

static int run(const char *options, int seed)
{
    char arguments[128], report[1024];
    snprintf(arguments, sizeof arguments, "%s ./test target 2>&1 >seen", options);
    gate->open = 0;
    inject(arguments, seed, report, sizeof report);
    return judge_seen(report);
}

static void each_kind_has_its_share(void)
{
    unsigned hits[KINDS + 1] = {0};
    for (int seed = 0; seed < RUNS; seed++)
        hits[run("", seed)]++;
    for (int kind = 0; kind < KINDS; kind++) {
        CHECK_GE(hits[kind], RUNS / KINDS / 3);
        CHECK_LE(hits[kind], RUNS / KINDS * 2);
    }
}

static void only_one_kind(void)
{
    for (int kind = 0; kind < KINDS; kind++) {
        char options[32];
        snprintf(options, sizeof options, "--only %s", kinds[kind]);
        int hits = 0;
        for (int seed = 0; seed < RUNS_OF_A_KIND; seed++) {
            const int hit = run(options, seed);
            CHECK(strcmp(recorded_kind, kinds[kind]) == 0);
            hits += hit == kind;
        }
        CHECK_GE(hits, RUNS_OF_A_KIND / 4);
    }
}

/* Flips in its constants have been seen by now. */
static void file_is_untouched(void)
{
    ballast[CODE] = constants;
    CHECK_EQ(count_flips(CODE), 0);
    CHECK_EQ(system("cmp test before"), 0);
}

static bool may_attach(void)
{
    return system("test \"$(id -u)\" = 0 || ! grep -qv 0 /proc/sys/kernel/yama/ptrace_scope") == 0;
}

static void running_process(void)
{
    int hits = 0;
    for (int seed = 0; seed < RUNS_OF_A_KIND; seed++) {
        gate->open = 0;
        fflush(stdout);
        const pid_t child = fork();
        if (child == 0) {
            CHECK(freopen("seen", "w", stdout) != NULL);
            be_target();
        }
        AWAIT(gate->open != 0);
        char arguments[64], report[1024];
        snprintf(arguments, sizeof arguments, "--only stack --pid %d 2>&1", (int)child);
        inject(arguments, seed, report, sizeof report);
        CHECK_EQ(waitpid(child, NULL, 0), child);
        hits += judge_seen(report) == STACK;
        CHECK(strcmp(recorded_kind, kinds[STACK]) == 0);
    }
    CHECK_GE(hits, RUNS_OF_A_KIND / 4);
}

int main(int argc, char **argv)
{
    (void)argv;
    if (is_emulated())
        skip_test("qemu-user has no ptrace");
    const int fd = open("gate", O_RDWR | O_CREAT, 0600);
    CHECK(fd >= 0 && ftruncate(fd, sizeof *gate) == 0);
    gate = mmap(NULL, sizeof *gate, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(gate != MAP_FAILED);
    if (argc > 1)
        be_target();
    CHECK_EQ(system("cp test before"), 0);
    RUN(each_kind_has_its_share);
    RUN(only_one_kind);
    RUN(file_is_untouched);
    RUN_IF(may_attach(), "only a child may be traced", running_process);
    return 0;
}
