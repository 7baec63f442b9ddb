/* Runs each case of a test in a protected process of its own. The parent is not protected, and does
 * the damage that a case orders while all the case's threads are stopped. */
#ifndef TEST_PROTECTED_H
#define TEST_PROTECTED_H

#include "check.h"
#include "malloc/protect/layout.h"

#include <rrmm/malloc.h>

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>

#define PAGE     ((size_t)RR_REST_PAGE)
#define GROUP    (RR_GROUP_PAGES * PAGE)
#define MIB      ((size_t)1 << 20)
#define RESTLESS "protect=1,protect_idle=0,protect_cpu=30"

enum {
    PATIENCE_SECONDS = 60
};

typedef struct {
    const char *name;
    void (*function)(void);
    const char *options;
    int signal;       /* that must end it, or 0 for a status of 0 */
    const char *says; /* in its one line on standard error, or NULL for silence */
    bool (*can_run)(void);
} case_t;

#define CASE(function_, ...)                                                                       \
    {                                                                                              \
        .name = #function_, .function = function_, .options = __VA_ARGS__                          \
    }

/* Asks the kernel, not the library: a refusal by mistake must not skip the tests. */
static inline bool kernel_grants(uint64_t features)
{
    const uint64_t move = 1 << 16;
    int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC);
    const int device = fd < 0 ? open("/dev/userfaultfd", O_RDWR) : -1;
    if (device >= 0) {
        fd = ioctl(device, _IO(0xAA, 0), O_CLOEXEC);
        close(device);
    }
    uint64_t api[3] = {0xAA, move | features};
    const bool granted = fd >= 0 && syscall(SYS_ioctl, fd, _IOWR(0xAA, 0x3F, api), api) == 0;
    close(fd);
    return granted && (size_t)getpagesize() == PAGE;
}

static inline bool can_rest(void)
{
    return kernel_grants(0);
}

static inline bool hears_forks(void)
{
    return kernel_grants(1 << 1);
}

static inline rrmm_stats_t stats_now(void)
{
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    return stats;
}

static inline void nap(long microseconds)
{
    nanosleep(&(struct timespec){.tv_nsec = microseconds * 1000}, NULL);
}

#define AWAIT(condition)                                                                           \
    for (const time_t began_ = time(NULL); !(condition); nap(1000))                                \
    (time(NULL) - began_ < PATIENCE_SECONDS ? (void)0                                              \
                                            : check_failed(__FILE__, __LINE__, #condition))

/* Every word depends on the seed and its place. */
static inline uint64_t word_at(uint64_t seed, size_t offset)
{
    return (seed * 2 + 1) * UINT64_C(0x9E3779B97F4A7C15) + offset * UINT64_C(0x100000001B3);
}

static inline void *fill(void *block, size_t size, uint64_t seed)
{
    CHECK(block != NULL);
    for (size_t i = 0; i < size / 8; i++)
        ((volatile uint64_t *)block)[i] = word_at(seed, i * 8);
    return block;
}

static inline bool holds_from(const void *block, size_t from, size_t end, uint64_t seed)
{
    for (size_t i = from / 8; i < end / 8; i++)
        if (((const volatile uint64_t *)block)[i] != word_at(seed, i * 8))
            return false;
    return true;
}

static inline bool holds(const void *block, size_t size, uint64_t seed)
{
    return holds_from(block, 0, size, seed);
}

static inline bool is_zero(const void *block, size_t size)
{
    for (size_t i = 0; i < size / 8; i++)
        if (((const volatile uint64_t *)block)[i] != 0)
            return false;
    return true;
}

static inline size_t pages_present(uintptr_t start, size_t size)
{
    const int fd = open("/proc/self/pagemap", O_RDONLY);
    size_t count = 0;
    for (uintptr_t page = start / PAGE; page < (start + size) / PAGE; page++) {
        uint64_t entry;
        CHECK_EQ(pread(fd, &entry, sizeof entry, (off_t)(page * sizeof entry)), sizeof entry);
        count += (size_t)(entry >> 63);
    }
    close(fd);
    return count;
}

static inline void await_rest(const void *block, size_t size)
{
    AWAIT(pages_present((uintptr_t)block, size) == 0);
    AWAIT(stats_now().resting_bytes >= size);
}

/* A filled block that starts a group, and is all at rest. */
static inline char *resting_block(size_t size, uint64_t seed)
{
    char *block = fill(aligned_alloc(GROUP, size), size, seed);
    await_rest(block, size);
    return block;
}

/* The shadow that holds the first page of a resting block with this seed. It keeps off the heap: a
 * walk over the pages just below the block would wake it. */
static inline uintptr_t shadow_of(const void *block, uint64_t seed)
{
    const size_t offset = (uintptr_t)block % RR_REGION_SIZE;
    static char text[MIB];
    const int maps = open("/proc/self/smaps", O_RDONLY), memory = open("/proc/self/mem", O_RDONLY);
    size_t length = 0;
    for (ssize_t part; (part = read(maps, text + length, sizeof text - length)) > 0;)
        length += (size_t)part;
    CHECK(length < sizeof text);
    text[length] = '\0';
    uintptr_t start = 0, end = 0, found = 0;
    for (char *rest = text, *line; (line = strsep(&rest, "\n")) != NULL;) {
        uintptr_t low, high;
        if (sscanf(line, "%" SCNxPTR "-%" SCNxPTR, &low, &high) == 2)
            start = low, end = high;
        if (strncmp(line, "VmFlags:", 8) != 0 || !strstr(line, " uw") || strstr(line, " um"))
            continue;
        for (uint64_t word; start < end; start += RR_SHADOW_PAGES * PAGE)
            if (pages_present(start + offset, PAGE) == 1 &&
                pread(memory, &word, 8, (off_t)(start + offset)) == 8 && word == word_at(seed, 0))
                found = start;
    }
    close(maps);
    close(memory);
    CHECK(found != 0);
    return found;
}

/* Where a block that lies in one region is resting. */
static inline uintptr_t resting_place(const void *block, uint64_t seed)
{
    return shadow_of(block, seed) + (uintptr_t)block % RR_REGION_SIZE;
}

typedef struct {
    uintptr_t address;
    size_t size; /* of bytes to ruin, or 0 to flip one bit */
} damage_t;

static inline void order_damage(uintptr_t address, size_t size)
{
    const int fd = open("damage", O_WRONLY | O_CREAT | O_APPEND, 0600);
    CHECK_EQ(write(fd, &(damage_t){address, size}, sizeof(damage_t)), sizeof(damage_t));
    close(fd);
}

/* All that was ordered happens at one moment. */
static inline void suffer(void)
{
    raise(SIGSTOP);
}

static inline void do_damage(pid_t victim)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/mem", (int)victim);
    const int memory = open(path, O_RDWR), orders = open("damage", O_RDONLY);
    uint64_t random = 1;
    for (damage_t damage; read(orders, &damage, sizeof damage) == sizeof damage;) {
        uint8_t bytes[PAGE];
        const size_t size = damage.size != 0 ? damage.size : 1;
        CHECK_EQ(pread(memory, bytes, size, (off_t)damage.address), size);
        for (size_t i = 0; i < size; i++)
            bytes[i] ^= (uint8_t)(damage.size != 0 ? next_random(&random) | 1
                                                   : 1U << random_below(&random, 8));
        CHECK_EQ(pwrite(memory, bytes, size, (off_t)damage.address), size);
    }
    close(memory);
    close(orders);
    unlink("damage");
}

static inline int status_of(pid_t child)
{
    int status;
    CHECK_GE(child, 1);
    CHECK_EQ(waitpid(child, &status, 0), child);
    return status;
}

static inline bool run_case(const char *program, const case_t *one)
{
    const pid_t child = fork();
    if (child == 0) {
        dup2(open("said", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), STDERR_FILENO);
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        setenv("RRMM_OPTIONS", one->options, 1);
        alarm(2 * PATIENCE_SECONDS);
        execl(program, program, one->name, (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    int status;
    while (waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status)) {
        do_damage(child);
        kill(child, SIGCONT);
    }
    char said[1024] = "";
    const int fd = open("said", O_RDONLY);
    if (one->says != NULL) /* the line may come just after the end */
        for (int naps = 0; naps < 5000 && lseek(fd, 0, SEEK_END) == 0; naps++)
            nap(1000);
    const ssize_t length = pread(fd, said, sizeof said - 1, 0);
    close(fd);
    const bool right =
        (one->signal != 0 ? WIFSIGNALED(status) && WTERMSIG(status) == one->signal : status == 0) &&
        (one->says == NULL ? length == 0
                           : strstr(said, one->says) && strchr(said, '\n') == said + length - 1);
    if (!right)
        printf("status %#x, and it said: %s\n", (unsigned)status, said);
    return right;
}

/* ONLY_CASE in the environment picks one. A case needs can_rest unless it names another need. */
static inline int run_cases(char **argv, const case_t *cases, size_t count)
{
    const char *only = argv[1] != NULL ? argv[1] : getenv("ONLY_CASE");
    if (is_emulated())
        skip_test("the emulator has no threads but the C library's");
    for (const case_t *one = cases; one < cases + count; one++) {
        if (only != NULL && strcmp(only, one->name) != 0)
            continue;
        if (argv[1] != NULL)
            one->function();
        else if (!(one->can_run != NULL ? one->can_run() : can_rest()))
            printf("UNSUPPORTED: %s (the kernel or the user lacks what it needs)\n", one->name);
        else
            report_case(run_case(argv[0], one) ? "PASS" : "FAIL", one->name);
        fflush(stdout);
    }
    return 0;
}

#define MAIN(...)                                                                                  \
    int main(int argc, char **argv)                                                                \
    {                                                                                              \
        static const case_t cases[] = {__VA_ARGS__};                                               \
        (void)argc;                                                                                \
        return run_cases(argv, cases, sizeof cases / sizeof *cases);                               \
    }

#endif
