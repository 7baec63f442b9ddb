/* Preallocated pools: reserves, fixed pools and locked pools. */
#include "filter.h"
#include "pools.h"

#include <signal.h>
#include <sys/wait.h>

#define LOCKED_RESERVE (48 * KIB)

static void a_reserve_is_there_from_the_start(void)
{
    static const unsigned kinds[] = {0, RRMM_POOL_INTERLEAVE};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const size_t reserve = 2 * (size_t)RRMM_POOL_KEEP;
        rrmm_pool_t *pool = make_pool(NULL, kinds[i], reserve);
        const size_t available = stats_of(pool).available;
        CHECK_GE(available, reserve);
        CHECK(rrmm_palloc(pool, reserve - KIB) != NULL);
        CHECK_LE(stats_of(pool).available, available - reserve + KIB);
        CHECK(rrmm_palloc(pool, reserve) != NULL);
        rrmm_pool_clear(pool);
        CHECK_EQ(stats_of(pool).available, available);
        rrmm_pool_destroy(pool);
    }
}

static void check_exact(rrmm_pool_t *pool, size_t reserve)
{
    CHECK_EQ(stats_of(pool).available, reserve);
    CHECK_NULL(rrmm_palloc(pool, reserve + 1), ENOMEM);
    filled(pool, reserve, 1);
    CHECK_NULL(rrmm_palloc(pool, 0), ENOMEM);
    rrmm_pool_clear(pool);
    CHECK_EQ(drain(pool, 48), reserve / 48 * 48);
    rrmm_pool_clear(pool);
}

static void a_fixed_pool_holds_exactly_its_reserve(void)
{
    rrmm_pool_t *parents[] = {NULL, make_pool(NULL, RRMM_POOL_INTERLEAVE, 0),
                              make_pool(NULL, RRMM_POOL_FIXED, 2 * MIB)};
    for (size_t i = 0; i < COUNT(parents); i++) {
        for (size_t reserve = 1; reserve < MIB; reserve += reserve < 1000 ? 1 : reserve / 3) {
            rrmm_pool_t *pool = make_pool(parents[i], RRMM_POOL_FIXED, reserve);
            check_exact(pool, reserve);
            rrmm_pool_destroy(pool);
        }
        rrmm_pool_destroy(parents[i]);
    }
}

static bool is_within(const void *memory, const char *start, size_t size)
{
    return (uintptr_t)memory - (uintptr_t)start < size;
}

static void subpools_live_in_the_reserve(void)
{
    static const unsigned kinds[] = {0, RRMM_POOL_PER_CPU, RRMM_POOL_INTERLEAVE, RRMM_POOL_FIXED};
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_FIXED, MIB);
    const char *start = rrmm_palloc(top, MIB);
    rrmm_pool_clear(top);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const size_t reserve = kinds[i] == RRMM_POOL_FIXED ? MIB - 4 * KIB : 0;
        rrmm_pool_t *child = make_pool(top, kinds[i], reserve);
        rrmm_pool_t *grandchild = make_subpool(child);
        CHECK(stats_of(grandchild).flags == (kinds[i] | RRMM_POOL_FIXED));
        CHECK(is_within(grandchild, start, MIB) && is_within(filled(grandchild, 1, 1), start, MIB));
        const size_t total = drain(grandchild, 64);
        CHECK(total <= MIB && total >= MIB / 100 * 95);
        CHECK_NULL(rrmm_palloc(top, 4 * KIB), ENOMEM);
        rrmm_pool_destroy(child);
        check_exact(top, MIB);
    }
    CHECK_EQ(refusal(top, (rrmm_pool_attr_t){.reserve = MIB}), ENOMEM);
    CHECK_EQ(refusal(top, (rrmm_pool_attr_t){.reserve = MIB, .flags = RRMM_POOL_FIXED}), ENOMEM);
    CHECK_EQ(refusal(top, (rrmm_pool_attr_t){.flags = RRMM_POOL_LOCKED}), EINVAL);
    check_exact(top, MIB);
    rrmm_pool_destroy(top);
}

static void freed_subpools_merge(void)
{
    static rrmm_pool_t *subpools[4096];
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_FIXED, MIB);
    size_t count = 0;
    while (rrmm_pool_create(&subpools[count], top) == 0)
        CHECK(++count < COUNT(subpools));
    CHECK_GE(count, MIB / 512 - 1);
    for (uint64_t seed = 1; count != 0;) {
        const size_t i = random_below(&seed, count);
        rrmm_pool_destroy(subpools[i]);
        subpools[i] = subpools[--count];
    }
    filled(top, MIB, 1);
    rrmm_pool_destroy(top);
}

static void a_subpool_that_is_cleared_gives_to_its_sibling(void)
{
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_FIXED, MIB);
    rrmm_pool_t *first = make_subpool(top);
    rrmm_pool_t *second = make_subpool(top);
    CHECK_GE(drain(first, 1008), MIB / 100 * 99);
    rrmm_pool_clear(first);
    filled(second, MIB - 2 * KIB, 1);
    rrmm_pool_destroy(top);
}

/* Neither block can grow in place, as the other's is in the way. */
static void subpools_that_take_turns_waste_little(void)
{
    for (size_t size = 16; size <= 16 * KIB; size += size / 64 * 16 + 16) {
        rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_FIXED, MIB);
        rrmm_pool_t *pools[] = {make_subpool(top), make_subpool(top)};
        size_t count = 0;
        while (rrmm_palloc(pools[count % 2], size) != NULL)
            count++;
        CHECK_GE(count * size, MIB / 4 * 3);
        rrmm_pool_destroy(top);
    }
}

static void work(rrmm_pool_t *top)
{
    for (int round = 0; round < 20; round++) {
        rrmm_pool_t *pool = make_pool(top, round % 2 ? RRMM_POOL_FIXED : 0, 8 * KIB);
        CHECK_EQ(rrmm_pool_cleanup_register(pool, NULL, rrmm_pool_cleanup_null), 0);
        CHECK_EQ(rrmm_pool_userdata_set(NULL, "key", NULL, pool), 0);
        CHECK(rrmm_psprintf(pool, "%s %d", rrmm_pstrdup(pool, "round"), round) != NULL);
        CHECK(rrmm_palloc_aligned(make_subpool(pool), 100, 256) != NULL);
        CHECK_GE(drain(top, 112), LOCKED_RESERVE - 12 * KIB);
        rrmm_pool_clear(top);
    }
}

static rrmm_pool_t *make_resident(unsigned flags)
{
    return make_pool(NULL, RRMM_POOL_FIXED | RRMM_POOL_LOCKED | flags, LOCKED_RESERVE);
}

static long faults_in_work(rrmm_pool_t *pool)
{
    const long before = page_faults();
    work(pool);
    const long faults = page_faults() - before;
    rrmm_pool_destroy(pool);
    return faults;
}

/* The unlocked pool pages in the test's own stack and code, and shows that faults are counted. */
static void a_locked_fixed_pool_takes_no_fault(void)
{
    CHECK_GE(faults_in_work(make_pool(NULL, RRMM_POOL_FIXED | RRMM_POOL_INTERLEAVE, MIB)), 1);
    CHECK_EQ(faults_in_work(make_resident(0)), 0);
    CHECK_EQ(faults_in_work(make_resident(RRMM_POOL_PER_CPU)), 0);
}

static int status_without_system_calls(void (*task)(rrmm_pool_t *), unsigned flags)
{
    const pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        CHECK_EQ(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}), 0);
        rrmm_pool_t *pool = make_resident(flags);
        CHECK(filter_system_calls(SYS_exit_group, FILTER_ALLOW, FILTER_KILL));
        task(pool);
        syscall(SYS_exit_group, 0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    return status;
}

static void a_locked_fixed_pool_makes_no_system_call(void)
{
    const int control = status_without_system_calls(rrmm_pool_destroy, 0);
    CHECK(WIFSIGNALED(control) && WTERMSIG(control) == SIGSYS);
    CHECK_EQ(status_without_system_calls(work, 0), 0);
#ifdef __x86_64__ /* elsewhere sched_getcpu may be a system call */
    CHECK_EQ(status_without_system_calls(work, RRMM_POOL_PER_CPU), 0);
#endif
}

static void make_placed_subpool(rrmm_pool_t *top)
{
    make_pool(top, RRMM_POOL_INTERLEAVE, 0);
}

/* This comes first, while nothing has yet asked which nodes the machine has. */
static void the_first_placed_subpool_makes_no_system_call(void)
{
    CHECK_EQ(status_without_system_calls(make_placed_subpool, 0), 0);
}

static void a_locked_pool_locks_what_it_grows_by(void)
{
    const size_t before = status_bytes("VmLck:");
    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_LOCKED, 100 * KIB);
    CHECK_GE(status_bytes("VmLck:"), before + 100 * KIB);
    CHECK(rrmm_palloc(make_subpool(pool), 500 * KIB) != NULL);
    CHECK_GE(status_bytes("VmLck:"), before + 600 * KIB);
    rrmm_pool_destroy(pool);
    CHECK_EQ(status_bytes("VmLck:"), before);
}

/* Root may lock any amount, so this gives root up for good, and comes last. */
static void past_the_limit_on_locked_memory(void)
{
    const uid_t nobody = 65534;
    CHECK_EQ(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){MIB, MIB}), 0);
    CHECK(geteuid() != 0 || setuid(nobody) == 0);
    CHECK_EQ(refusal(NULL, (rrmm_pool_attr_t){.reserve = MIB, .flags = RRMM_POOL_LOCKED}), ENOMEM);
    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_LOCKED, 0);
    const size_t total = drain(pool, KIB);
    CHECK(total > MIB / 2 && total < MIB);
    rrmm_pool_destroy(pool);
    CHECK_EQ(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){0, 0}), 0);
    CHECK_EQ(refusal(NULL, (rrmm_pool_attr_t){.flags = RRMM_POOL_LOCKED}), EPERM);
}

int main(void)
{
    RUN_IF(!is_emulated() && can_lock(MIB) && can_filter_system_calls(), "no locking or no seccomp",
           the_first_placed_subpool_makes_no_system_call);
    RUN(a_reserve_is_there_from_the_start);
    RUN(a_fixed_pool_holds_exactly_its_reserve);
    RUN(subpools_live_in_the_reserve);
    RUN(freed_subpools_merge);
    RUN(a_subpool_that_is_cleared_gives_to_its_sibling);
    RUN(subpools_that_take_turns_waste_little);
    if (is_emulated() || !can_lock(MIB))
        skip_test("locked pools need 1 MiB of locked memory, and not qemu-user");
    RUN(a_locked_fixed_pool_takes_no_fault);
    RUN_IF(can_filter_system_calls(), "no seccomp", a_locked_fixed_pool_makes_no_system_call);
    RUN(a_locked_pool_locks_what_it_grows_by);
    RUN(past_the_limit_on_locked_memory);
    return 0;
}
