/* Life under the limits of a process: address space, mappings, locked memory, a shared break, and
 * a root directory without /proc or /sys.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

#include <malloc.h>
#include <sched.h>

#define ADDRESS_LIMIT (256 * MIB)
#define ATTAINABLE    (180 * MIB)

/* The kernel allows a process 65,530. */
enum {
    FEW_MAPPINGS = 1000
};

static void set_limit(int resource, size_t bytes)
{
    const struct rlimit limit = {bytes, bytes};
    if (is_emulated())
        skip_test("qemu-user ignores limits on memory");
    CHECK(setrlimit(resource, &limit) == 0);
}

/* Allocates until that fails, and frees it all. Only the links between the blocks are touched. */
static void *exhaust(void *argument)
{
    const size_t size = *(const size_t *)argument;
    size_t total = 0;
    void **chain = NULL, **block;
    for (errno = 0; (block = malloc(size)) != NULL; total += size) {
        *block = chain;
        chain = block;
    }
    CHECK_EQ(errno, ENOMEM);
    CHECK_GE(total, ATTAINABLE);
    CHECK_UNDER(total, ADDRESS_LIMIT);
    for (; chain != NULL; chain = block) {
        block = *chain;
        free(chain);
    }
    return NULL;
}

static void address_limit_twice(size_t size)
{
    set_limit(RLIMIT_AS, ADDRESS_LIMIT);
    exhaust(&size);
    exhaust(&size);
}

/* Addresses that one size or thread is done with have to serve the next, and its stack. */
static void address_limit_across_sizes_and_threads(void)
{
    size_t sizes[] = {4 * KIB, ATTAINABLE, 100 * KIB, 20 * MIB, MIB, 90 * MIB, 30 * KIB};
    set_limit(RLIMIT_AS, ADDRESS_LIMIT);
    free(touched_block(1));
    for (size_t i = 0; i < COUNT(sizes); i++)
        in_idle_thread(exhaust, &sizes[i]);
}

/* There is no room for a copy of more than half. */
static void address_limit_by_realloc(void)
{
    set_limit(RLIMIT_AS, ADDRESS_LIMIT);
    char *block = touched_block(1);
    for (size_t size = MIB; size <= ATTAINABLE; size += MIB) {
        block = realloc(block, size);
        CHECK(block != NULL && touched(block, 1, 0));
    }
    CHECK_REFUSED(realloc(opaque_pointer(block), ADDRESS_LIMIT), ENOMEM);
    CHECK(touched(block, 1, 0));
    free(block);
}

/* glibc never fails to shrink a block, and programs such as Lua count on that. */
static void shrinking_never_fails(void)
{
    void *blocks[] = {touched_block(8 * KIB), touched_block(MIB), malloc(40 * MIB)};
    set_limit(RLIMIT_AS, 128 * MIB);
    for (size_t size = MIB; size >= 64; size /= 2)
        while (malloc(size) != NULL)
            continue;
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK(realloc(blocks[i], 64) != NULL);
        while (malloc(KIB) != NULL || malloc(64) != NULL)
            continue;
    }
}

static void data_limit(void)
{
    size_t size = 100 * KIB;
    set_limit(RLIMIT_DATA, ADDRESS_LIMIT);
    exhaust(&size);
    size = ATTAINABLE;
    exhaust(&size);
}

static void check_few_mappings(size_t count, size_t size)
{
    /* A 32-bit process has room for less. */
    if (sizeof(void *) < 8 && count > GIB / size)
        count = GIB / size;
    struct blocks set = blocks_plan(count * size, size);
    for (size_t i = 0; i < count; i++) {
        set.table[i] = malloc(size);
        CHECK(set.table[i] != NULL);
    }
    blocks_thin(&set, 2);
    CHECK_UNDER(mappings(), FEW_MAPPINGS);
}

static void every_other_16_kib_block_freed(void)
{
    check_few_mappings(140000, 16 * KIB);
}

static void every_other_block_freed(size_t size)
{
    check_few_mappings(4000, size);
}

/* Giving addresses back for a request that can never be met must not shatter the heap. */
static void refused_request_leaves_few_mappings(void)
{
    check_few_mappings(4000, 300 * KIB);
    set_limit(RLIMIT_AS, 3 * GIB);
    CHECK_REFUSED(malloc(sizeof(void *) < 8 ? PTRDIFF_MAX : 64 * GIB), ENOMEM);
    CHECK_UNDER(mappings(), FEW_MAPPINGS);
}

/* A buffer for the worst case, cut down to what was needed. */
static void shrunk_huge_blocks_leave_few_mappings(void)
{
    for (int i = 0; i < FEW_MAPPINGS + 100; i++) {
        void *block = malloc(64 * MIB);
        CHECK(block != NULL && realloc(block, 20 * KIB) != NULL);
    }
    CHECK_UNDER(mappings(), FEW_MAPPINGS);
}

/* Far enough apart that their addresses collide in any table of a fixed size. */
static void blocks_all_over_the_address_space(void)
{
    void *blocks[600];
    size_t count = 0;
    while (count < COUNT(blocks) && (blocks[count] = malloc(255 * MIB)) != NULL)
        count++;
    CHECK_GE(count, 4);
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(malloc_usable_size(blocks[i]), 255 * MIB);
        free(blocks[i]);
    }
}

/* Asks the kernel, so that a failure of malloc is not taken for a limit of the system. */
static bool system_maps(size_t size, int flags)
{
    void *start =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    return start != MAP_FAILED && munmap(start, size) == 0;
}

/* The kernel will not fork a process with one mapping that counts for more than RAM and swap. */
static void fork_with_untouched_blocks(size_t size)
{
    if (sizeof(void *) < 8 || is_emulated())
        skip_test("there are too few addresses");
    const size_t limit = gauge("/proc/meminfo", "MemTotal:") + gauge("/proc/meminfo", "SwapTotal:");
    if (limit / GIB > 256)
        skip_test("there is too much memory");
    if (!system_maps(2 * limit, MAP_NORESERVE))
        skip_test("memory may not be overcommitted");
    struct blocks set = blocks_plan(limit + limit / 2, size);
    for (size_t i = 0; i < set.count; i++)
        CHECK((set.table[i] = malloc(size)) != NULL);
    blocks_thin(&set, 2);
    const pid_t child = fork();
    if (child == 0)
        _exit(0);
    CHECK_EQ(child_status(child), 0);
}

/* The kernel refuses to drop locked pages, so they keep their old contents. */
static void calloc_after_mlockall(size_t size)
{
    free(touched_block(size));
    /* With MCL_ONFAULT, large untouched mappings cost nothing. */
    if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0 || !system_maps(512 * MIB, 0))
        skip_test("too little memory may be locked");
    CHECK(malloc(128 * MIB) != NULL);
    for (int round = 0; round < 2; round++) {
        struct blocks set = blocks_plan(72 * MIB, size);
        for (size_t i = 0; i < set.count; i++) {
            set.table[i] = calloc(1, size);
            CHECK(set.table[i] != NULL && all_bytes(set.table[i], size, 0));
            touch(set.table[i], size, 0);
        }
        blocks_free(&set);
    }
}

/* Addresses that the allocator gave back are anyone's, and it must not map over them later. */
static void program_maps_where_blocks_were(void)
{
    enum {
        MARK = 0x7e
    };
    struct blocks set = blocks_make(128 * MIB, 4 * MIB);
    char *wishes[32], *own[COUNT(wishes)];
    memcpy(wishes, set.table, sizeof wishes);
    blocks_free(&set);
    size_t granted = 0;
    for (size_t i = 0; i < COUNT(own); i++) {
        own[i] = mmap(wishes[i], KIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(own[i] != MAP_FAILED);
        granted += own[i] == wishes[i];
        memset(own[i], MARK, KIB);
    }
    CHECK_GE(granted, 1);
    set = blocks_make(128 * MIB, MIB);
    blocks_free(&set);
    for (size_t i = 0; i < COUNT(own); i++)
        CHECK(all_bytes(own[i], KIB, MARK));
}

static void program_moves_the_break(void)
{
    enum {
        ROUNDS = 12,
        OWN_BYTES = 5000,
        MARK = 0x7e
    };
    void *own[ROUNDS];
    struct blocks sets[ROUNDS];
    for (size_t i = 0; i < ROUNDS; i++) {
        const uintptr_t old_break = (uintptr_t)sbrk(0);
        sets[i] = blocks_make(6 * MIB, i % 2 == 0 ? 2 * KIB : 200 * KIB);
        const bool moved = (uintptr_t)sbrk(0) != old_break;
        own[i] = sbrk(OWN_BYTES);
        if (own[i] == (void *)-1)
            skip_test("sbrk does not work here");
        CHECK(RR_ARENA_SBRK || !moved);
        memset(own[i], MARK, OWN_BYTES);
    }
    if (RR_ARENA_SBRK && !is_emulated())
        CHECK_GE((char *)own[ROUNDS - 1] - (char *)own[0], 32 * MIB);
    for (size_t i = ROUNDS; i-- > 0;)
        blocks_free(&sets[i]);
    free(touched_block(40 * MIB));
    for (size_t i = 0; i < ROUNDS; i++)
        CHECK(all_bytes(own[i], OWN_BYTES, MARK));
}

static void mapping_blocks_the_break(void)
{
    char *wall = (char *)sbrk(0) + (-(uintptr_t)sbrk(0) % page_size());
    if (mmap(wall, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != wall)
        skip_test("cannot map a page at the break");
    struct blocks set = blocks_make(72 * MIB, 100 * KIB);
    blocks_free(&set);
}

/* The test runs in a directory of its own, which has neither. */
static void proc_and_sys_absent(void)
{
    if (chroot(".") != 0 && (unshare(CLONE_NEWUSER) != 0 || chroot(".") != 0))
        skip_test("may not change the root directory");
    CHECK(access("/proc", F_OK) != 0 && access("/sys", F_OK) != 0);
    for (size_t size = 64; size <= 16 * MIB; size *= 64) {
        struct blocks set = blocks_make(16 * MIB, size);
        blocks_free(&set);
    }
}

int main(void)
{
    CASE_WITH(address_limit_twice, KIB);
    CASE_WITH(address_limit_twice, 300 * KIB);
    CASE_WITH(address_limit_twice, ATTAINABLE);
    CASE(address_limit_across_sizes_and_threads);
    CASE(address_limit_by_realloc);
    CASE(shrinking_never_fails);
    CASE(data_limit);
    CASE(every_other_16_kib_block_freed);
    CASE_WITH(every_other_block_freed, 300 * KIB);
    CASE_WITH(every_other_block_freed, 2 * MIB);
    CASE(refused_request_leaves_few_mappings);
    CASE(shrunk_huge_blocks_leave_few_mappings);
    CASE(blocks_all_over_the_address_space);
    CASE_WITH(fork_with_untouched_blocks, 2 * MIB);
    CASE_WITH(fork_with_untouched_blocks, 16 * MIB);
    CASE_WITH(calloc_after_mlockall, 3 * KIB);
    CASE_WITH(calloc_after_mlockall, 200 * KIB);
    CASE_WITH(calloc_after_mlockall, 12 * MIB);
    CASE(program_maps_where_blocks_were);
    CASE(program_moves_the_break);
    CASE(mapping_blocks_the_break);
    CASE(proc_and_sys_absent);
    return cases_status();
}
