/* Damages this program and its libraries, and loads and unloads others, under rrmm_seal_program. */
#include "check.h"
#include "filter.h"
#include "os/patch.h"
#include "os/proc.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <rrmm.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum {
    PAGE = 4096,
    SECTOR = 512,
    RELOADS = 300,
    SET_MDWE = 65,
    BREAKPOINT = 0xCC
};

static struct tally {
    size_t repaired, harmed;
    const void *last;
} tally;
static rrmm_heap_t *heap;
static const uint8_t table[40 * PAGE] = {1, 2, 3};
static const void *const relocated[] = {&tally, table};

__attribute__((noinline)) static int never_called(int number)
{
    return number * 3 + 1;
}

static void count_fault(rrmm_heap_t *from, const rrmm_fault_t *fault, void *data)
{
    (void)data;
    CHECK(from == heap && fault->kind == RRMM_FAULT_DATA);
    tally.last = fault->address;
    ++*(fault->outcome == RRMM_FAULT_CORRECTED ? &tally.repaired : &tally.harmed);
}

static void watch_faults(void)
{
    if (heap == NULL)
        CHECK_EQ(rrmm_heap_create(&heap, 16 << 20, 0), 0);
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, count_fault, NULL), 0);
}

static void seal_program(void)
{
    CHECK_EQ(rrmm_seal_program(heap), 0);
}

static void scrub_all(void)
{
    rrmm_heap_stats_t before, after;

    rrmm_heap_stats(heap, &before);
    const int error = rrmm_scrub(heap, SIZE_MAX);
    rrmm_heap_stats(heap, &after);
    CHECK_EQ(error != 0, after.uncorrectable + after.stuck > before.uncorrectable + before.stuck);
}

static size_t bytes_used(void)
{
    rrmm_heap_stats_t stats;

    rrmm_heap_stats(heap, &stats);
    return stats.used;
}

static uint8_t byte_at(const void *address)
{
    const volatile uint8_t *volatile const hidden = address;

    return *hidden;
}

static void set_byte(const void *address, uint8_t byte)
{
    rr_os_patch((uintptr_t)address, &byte, 1);
    CHECK_EQ(byte_at(address), byte);
}

static rr_mapping_line_t mapping_of(const void *address)
{
    rr_proc_reader_t maps = {.fd = rr_os_proc_open("maps", false)};
    rr_mapping_line_t mapping = {0};

    CHECK(rr_proc_seek_mapping(&maps, (uintptr_t)address, &mapping));
    rr_os_close(maps.fd);
    return mapping;
}

static void expect_repair(const void *address)
{
    const uint8_t right = byte_at(address);
    const rr_mapping_line_t before = mapping_of(address);

    tally = (struct tally){0};
    set_byte(address, right ^ 0x10);
    scrub_all();
    CHECK_EQ(byte_at(address), right);
    CHECK(tally.repaired == 1 && tally.harmed == 0 && tally.last == address);
    CHECK(!mapping_of(address).writable && mapping_of(address).executable == before.executable);
}

static void expect_silence(void)
{
    tally = (struct tally){0};
    scrub_all();
    CHECK(tally.repaired == 0 && tally.harmed == 0);
}

static const uint8_t *code(void)
{
    return (const uint8_t *)(uintptr_t)never_called;
}

static void repairs_each_kind_of_segment(void)
{
    expect_silence();
    expect_repair(code());
    expect_repair(&table[sizeof table - 1]);
    expect_repair(dlsym(RTLD_DEFAULT, "strfmon"));
    expect_repair(&relocated[1]);
}

static void repairs_a_ruined_page(void)
{
    /* Not the same in each sector, and within one group wherever the linker has put the table. */
    for (size_t at = 0; at < PAGE; at += 64)
        set_byte(&table[PAGE + at], (uint8_t)(at / 64 + 1));
    tally = (struct tally){0};
    scrub_all();
    CHECK(tally.repaired >= PAGE / SECTOR && tally.harmed == 0);
    for (size_t at = 0; at < PAGE; at++)
        CHECK_EQ(byte_at(&table[PAGE + at]), 0);
}

static void in_child(void (*act)(void))
{
    int status = 0;
    const pid_t child = fork();

    if (child == 0) {
        watch_faults();
        act();
        _exit(0);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void ruin_too_much(void)
{
    for (size_t at = 0; at < 8 * PAGE; at += 64)
        set_byte(&table[PAGE + at], 0x7E);
    tally = (struct tally){0};
    scrub_all();
    CHECK(tally.harmed > 0);
}

static void reports_what_is_beyond_repair(void)
{
    in_child(ruin_too_much);
}

static void damage_in_child(void)
{
    repairs_each_kind_of_segment();
    set_byte(table, 0);
}

static void serves_the_child_of_a_fork(void)
{
    in_child(damage_in_child);
    expect_silence();
}

static void refuse_forced_writes(void)
{
    CHECK(filter_system_calls(SYS_pwritev, FILTER_REFUSE, FILTER_ALLOW));
    repairs_each_kind_of_segment();
    CHECK(filter_system_calls(SYS_process_vm_writev, FILTER_REFUSE, FILTER_ALLOW));
    CHECK(filter_system_calls(SYS_process_vm_readv, FILTER_REFUSE, FILTER_ALLOW));
    repairs_each_kind_of_segment();
}

static void repairs_without_forced_writes(void)
{
    in_child(refuse_forced_writes);
}

static bool can_ban_writable_code(void)
{
    const int memory = rr_os_proc_open("mem", true);
    const uint8_t same = table[0];
    /* Under an emulator the file has other addresses. */
    const bool forces =
        can_filter_system_calls() && pwrite(memory, &same, 1, (off_t)(uintptr_t)table) == 1;

    rr_os_close(memory);
    return forces && prctl(SET_MDWE + 1, 0L, 0L, 0L, 0L) >= 0;
}

static void ban_writable_code(void)
{
    CHECK_EQ(prctl(SET_MDWE, 1L, 0L, 0L, 0L), 0);
    repairs_each_kind_of_segment();

    set_byte(code(), byte_at(code()) ^ 1);
    CHECK(filter_system_calls(SYS_pwritev, FILTER_REFUSE, FILTER_ALLOW));
    tally = (struct tally){0};
    scrub_all();
    CHECK(tally.repaired == 0 && tally.harmed == 1 && tally.last == code());
}

static void repairs_under_a_ban_on_writable_code(void)
{
    in_child(ban_writable_code);
}

static void write_on_purpose(void)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    uint8_t *const place = (uint8_t *)rr_align_up((uintptr_t)table + PAGE, page);

    CHECK_EQ(mprotect(place, page, PROT_READ | PROT_WRITE), 0);
    *(volatile uint8_t *)place = 1;
    scrub_all();
    CHECK_EQ(byte_at(place), 0);
}

static void minds_memory_that_is_left_writable(void)
{
    in_child(write_on_purpose);
}

static void *load(const char *name, int flags)
{
    void *const library = dlopen(name, RTLD_NOW | flags);

    if (library == NULL)
        fprintf(stderr, "%s\n", dlerror());
    CHECK(library != NULL);
    return library;
}

static void follows_a_library(void)
{
    const size_t before = bytes_used();
    void *const anchor = load("./anchor0.so", RTLD_GLOBAL);
    void *const plugin = load("./plugin0.so", 0);

    seal_program();
    const size_t with = bytes_used();
    CHECK(with > before);
    expect_repair(dlsym(plugin, "value"));
    expect_repair(dlsym(plugin, "link_to_anchor"));
    seal_program();
    CHECK_EQ(bytes_used(), with);

    CHECK(dlclose(plugin) == 0 && dlclose(anchor) == 0);
    expect_silence();
#ifdef __GLIBC__ /* musl never unloads */
    CHECK(dlopen("./plugin0.so", RTLD_NOW | RTLD_NOLOAD) == NULL);
    CHECK_EQ(bytes_used(), before);
#endif
}

#ifdef __GLIBC__
static void use_plugin(void *plugin, int value, void *anchor)
{
    CHECK_EQ(*(const int *)dlsym(plugin, "value"), value);
    CHECK(*(const void *const *)dlsym(plugin, "link_to_anchor") == dlsym(anchor, "anchor"));
}

/* Each comes to the addresses of the last: another file, or the same with other relocations. */
static void reload(int round, void (*meanwhile)(void))
{
    static const char *const anchors[] = {"./anchor0.so", "./anchor1.so"};
    static const char *const plugins[] = {"./plugin0.so", "./plugin1.so"};
    void *const both[] = {load(anchors[0], 0), load(anchors[1], 0)};
    void *const anchor = load(anchors[round % 2], RTLD_GLOBAL);
    void *const plugin = load(plugins[round / 2 % 2], 0);

    meanwhile();
    use_plugin(plugin, 2 + round / 2 % 2, anchor);
    CHECK(dlclose(plugin) == 0 && dlclose(anchor) == 0);
    CHECK(dlclose(both[1]) == 0 && dlclose(both[0]) == 0);
}

static void check_and_seal(void)
{
    expect_silence();
    seal_program();
}

static void never_repairs_a_newcomer(void)
{
    for (int round = 0; round < 8; round++)
        reload(round, check_and_seal);
}

static atomic_bool reloading;
static atomic_uint passes;

static void *keep_guard(void *unused)
{
    while (atomic_load(&reloading)) {
        seal_program();
        scrub_all();
        atomic_fetch_add(&passes, 1);
    }
    return unused;
}

static void dawdle(void)
{
    static uint64_t seed = 1;

    usleep((useconds_t)random_below(&seed, 2000));
}

static void runs_beside_the_loader(void)
{
    const int rounds = getenv("THOROUGH") != NULL ? 50 * RELOADS : RELOADS;
    pthread_t thread;

    tally = (struct tally){0};
    atomic_store(&reloading, true);
    CHECK_EQ(pthread_create(&thread, NULL, keep_guard, NULL), 0);
    for (int round = 0; round < rounds || atomic_load(&passes) < 3; round++)
        reload(round, dawdle);
    atomic_store(&reloading, false);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK(tally.repaired == 0 && tally.harmed == 0);
}
#endif

/* A newer loader refuses the library instead. */
static void open_a_library_with_an_executable_stack(void)
{
    (void)dlopen("./stack.so", RTLD_NOW);
    expect_silence();
}

static void lets_the_loader_change_its_own_data(void)
{
    in_child(open_a_library_with_an_executable_stack);
}

static void leaves_a_mapped_library_alone(void)
{
    const int fd = open("plugin1.so", O_RDONLY);
    const size_t size = (size_t)lseek(fd, 0, SEEK_END);
    uint8_t *const file = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);

    CHECK(file != MAP_FAILED && mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0) != MAP_FAILED);
    seal_program();
    CHECK_GE(mapping_of(file).end - (uintptr_t)file, size);
}

#ifdef __x86_64__
static void removes_breakpoints_and_sets_none(void)
{
    const uint8_t right = byte_at(code());

    /* The first was there at the sealing: see main. */
    CHECK_EQ(right, BREAKPOINT);
    set_byte(code(), 0x31);
    expect_silence();
    CHECK_EQ(byte_at(code()), 0x31);

    set_byte(code(), BREAKPOINT);
    scrub_all();
    CHECK_EQ(byte_at(code()), 0x31);
}

/* Code that never runs, with two places in one stripe wherever the groups start. */
__asm__(".pushsection .text\nidle_code: .fill 16384, 1, 0x90\n.popsection");
extern const uint8_t idle_code[] __attribute__((visibility("hidden")));

static void set_many(size_t first, uint8_t byte)
{
    for (size_t at = first; at < 16384; at += 9 * SECTOR + 16)
        set_byte(&idle_code[at], byte);
}

static void damage_like_breakpoints(void)
{
    set_many(SECTOR, 0x6F);
    tally = (struct tally){0};
    scrub_all();
    CHECK(tally.harmed > 0);
}

static void takes_no_alarm_at_many_breakpoints(void)
{
    tally = (struct tally){0};
    set_many(0, 0x90); /* those that main set */
    scrub_all();
    CHECK_EQ(byte_at(idle_code), 0x90);
    set_many(SECTOR, BREAKPOINT);
    scrub_all();
    CHECK_EQ(tally.harmed, 0);
    set_many(SECTOR, 0x90);
    expect_silence();
    expect_repair(idle_code);
    in_child(damage_like_breakpoints);
}
#endif

int main(void)
{
    const bool filters = can_filter_system_calls();

#ifdef __x86_64__
    set_byte(code(), BREAKPOINT);
    set_many(0, BREAKPOINT);
#endif
    watch_faults();
    seal_program();
    RUN(repairs_each_kind_of_segment);
    RUN(repairs_a_ruined_page);
    RUN(reports_what_is_beyond_repair);
    RUN(serves_the_child_of_a_fork);
    RUN_IF(filters, "no seccomp", repairs_without_forced_writes);
    RUN_IF(can_ban_writable_code(), "no such ban", repairs_under_a_ban_on_writable_code);
    RUN(minds_memory_that_is_left_writable);
#ifdef __x86_64__
    RUN(removes_breakpoints_and_sets_none);
    RUN(takes_no_alarm_at_many_breakpoints);
#endif
    RUN(follows_a_library);
#ifdef __GLIBC__
    RUN(never_repairs_a_newcomer);
    RUN(runs_beside_the_loader);
#endif
    RUN(lets_the_loader_change_its_own_data);
    RUN(leaves_a_mapped_library_alone);
    return 0;
}
