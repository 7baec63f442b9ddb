/* A page of a large block costs RAM when the program writes it, and only spans get huge pages.
 * `make check-numa` runs this too, on a kernel with the shared zero page and under each setting of
 * transparent huge pages. */
#include <rrmm/override.h>

#include "lib/probe.h"

#include <sys/prctl.h>

#define HUGE_PAGE (2 * MIB)

static size_t in_huge_pages(void)
{
    if (is_emulated() || page_size() != 4 * KIB)
        skip_test("these are not huge pages of 2 MiB");
    return gauge("/proc/self/smaps_rollup", "AnonHugePages:");
}

static char *map_apart(size_t size)
{
    char *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

static bool system_gives_huge_pages(void)
{
    const size_t before = in_huge_pages();
    char *start = map_apart(2 * HUGE_PAGE);
    (void)madvise(start, 2 * HUGE_PAGE, MADV_HUGEPAGE);
    touch(start, 2 * HUGE_PAGE, 0);
    const bool gives = in_huge_pages() > before;
    CHECK(munmap(start, 2 * HUGE_PAGE) == 0);
    return gives;
}

static void need_huge_pages(void)
{
    if (!system_gives_huge_pages())
        skip_test("the system gives no huge pages");
}

static void need_own_page_tables(void)
{
    if (is_emulated())
        skip_test("qemu's tables of the pages would count as resident");
}

/* Nothing that the program did before says how it will use the next block. */
static void sparse_blocks_after_a_dense_phase(size_t size)
{
    need_own_page_tables();
    blocks_make(24 * MIB, KIB);
    blocks_make(24 * MIB, MIB);
    const size_t before = resident(), count = sizeof(void *) < 8 ? 20 : 200;
    for (size_t i = 0; i < count; i++)
        touch(malloc(size), 100, 0);
    CHECK_UNDER(growth(resident(), before), 2 * count * page_size() + 2 * MIB);
}

/* What is faulted in for spans must not go to the blocks between them. */
static void sparse_blocks_among_spans(void)
{
    blocks_make(24 * MIB, KIB);
    const size_t before = resident();
    for (size_t i = 0; i < 256; i++) {
        for (size_t j = 0; j < 64; j++)
            touched_block(KIB);
        touch(malloc(256 * KIB), 100, 0);
    }
    CHECK_UNDER(growth(resident(), before), 16 * MIB + 256 * page_size() + 4 * MIB);
}

static size_t read_all_over(const volatile char *table, size_t size)
{
    size_t sum = 0;
    for (size_t at = 0; at < size; at += TOUCH_STRIDE)
        sum += (size_t)table[at];
    return sum;
}

static void tables_that_are_only_read(size_t size)
{
    need_own_page_tables();
    size_t before = resident();
    char *apart = map_apart(16 * MIB);
    (void)madvise(apart, 16 * MIB, MADV_NOHUGEPAGE);
    CHECK_EQ(read_all_over(apart, 16 * MIB), 0);
    if (growth(resident(), before) > 8 * MIB)
        skip_test("the kernel has no shared zero page");
    before = resident();
    for (size_t total = 0; total < 256 * MIB; total += size) {
        char *table = calloc(1, size);
        CHECK(table != NULL);
        for (size_t at = 0; at < size; at += MIB)
            table[at] = 1;
        CHECK_EQ(read_all_over(table, size), size / MIB);
    }
    CHECK_UNDER(growth(resident(), before), 256 * page_size() + 2 * MIB);
}

static void blocks_marked_to_have_none(size_t size)
{
    const size_t before = in_huge_pages();
    for (size_t total = 0; total < 96 * MIB; total += size) {
        void *block = aligned_alloc(page_size(), size);
        CHECK(block != NULL);
        if (madvise(block, size, MADV_NOHUGEPAGE) != 0)
            skip_test("the kernel has no huge pages");
        touch(block, size, 0);
    }
    CHECK_EQ(in_huge_pages(), before);
}

static void spans_follow_the_system(void)
{
    const bool gives = system_gives_huge_pages();
    const size_t before = in_huge_pages();
    blocks_make(64 * MIB, KIB);
    if (gives)
        CHECK_GE(in_huge_pages(), before + 32 * MIB);
    else
        CHECK_EQ(in_huge_pages(), before);
}

static void spans_follow_the_process(void)
{
    const size_t before = in_huge_pages();
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
    blocks_make(32 * MIB, KIB);
    CHECK_EQ(in_huge_pages(), before);
}

static uint64_t table_entry(int fd, uint64_t index)
{
    uint64_t entry;
    CHECK_EQ(pread(fd, &entry, sizeof entry, (off_t)(index * sizeof entry)), sizeof entry);
    return entry;
}

/* The blocks whose frame is part of a huge page, by the kernel's own books. */
static size_t blocks_in_huge_frames(const struct blocks *set)
{
    const uint64_t frame_mask = (UINT64_C(1) << 55) - 1, is_huge = UINT64_C(1) << 22;
    const int frames = open("/proc/self/pagemap", O_RDONLY);
    const int flags = open("/proc/kpageflags", O_RDONLY);
    if (frames < 0 || flags < 0)
        skip_test("only root may see page frames");
    size_t count = 0;
    for (size_t i = 0; i < set->count; i += 64) {
        const uint64_t frame = table_entry(frames, (uintptr_t)set->table[i] / page_size());
        if ((frame & frame_mask) == 0)
            skip_test("only root may see page frames");
        count += (table_entry(flags, frame & frame_mask) & is_huge) != 0;
    }
    close(frames);
    close(flags);
    return count;
}

/* A huge page that is only unmapped in part stays allocated whole. */
static void trimmed_memory_is_free_to_the_system(void)
{
    need_huge_pages();
    struct blocks set = blocks_make(96 * MIB, KIB);
    const size_t held = blocks_in_huge_frames(&set);
    CHECK_GE(held, set.count / 64 / 2);
    blocks_thin(&set, 64);
    rrmm_trim();
    /* The kernel gives up on a page that it is busy with. */
    CHECK_LE(blocks_in_huge_frames(&set), held / 10);
}

static void with_never(void)
{
    const size_t before = in_huge_pages();
    blocks_make(32 * MIB, KIB);
    touched_block(8 * MIB);
    touched_block(40 * MIB);
    CHECK_EQ(in_huge_pages(), before);
}

static void with_always(void)
{
    const bool gives = system_gives_huge_pages();
    for (size_t size = 10 * MIB; size <= 40 * MIB; size *= 4) {
        const size_t before = in_huge_pages();
        touched_block(size);
        if (gives)
            CHECK_GE(in_huge_pages(), before + size / 2);
        else
            CHECK_EQ(in_huge_pages(), before);
    }
}

static const char *program;

/* Options are read at start-up. */
static void restart_with(const char *options)
{
    if (is_emulated())
        skip_test("cannot start another program");
    CHECK(setenv("RRMM_OPTIONS", options, 1) == 0);
    CHECK(execl(program, program, options, (char *)NULL) == 0);
}

static void option_never(void)
{
    restart_with("huge=never");
}

static void option_always(void)
{
    restart_with("huge=always");
}

int main(int argc, char **argv)
{
    if (argc > 1) {
        strcmp(argv[1], "huge=never") == 0 ? with_never() : with_always();
        return EXIT_SUCCESS;
    }
    program = argv[0];
    CASE_WITH(sparse_blocks_after_a_dense_phase, 4 * MIB);
    CASE_WITH(sparse_blocks_after_a_dense_phase, 40 * MIB);
    CASE(sparse_blocks_among_spans);
    CASE_WITH(tables_that_are_only_read, 8 * MIB);
    CASE_WITH(tables_that_are_only_read, 64 * MIB);
    CASE_WITH(blocks_marked_to_have_none, 16 * MIB);
    CASE(spans_follow_the_system);
    CASE(spans_follow_the_process);
    CASE(trimmed_memory_is_free_to_the_system);
    CASE(option_never);
    CASE(option_always);
    return cases_status();
}
