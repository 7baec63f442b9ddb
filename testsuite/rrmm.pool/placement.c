/* Where the pages of placed pools are, by the kernel's word. It runs on any machine, but shows most
 * on one with several nodes, such as the guests of `make check-numa`. */
#include "filter.h"
#include "pools.h"

#include "os/numa.h"

#include <glob.h>
#include <limits.h>
#include <sys/mman.h>

/* Of get_mempolicy(2), which is called without libnuma. */
enum {
    POLICY_DEFAULT = 0,
    POLICY_BIND = 2,
    POLICY_INTERLEAVE = 3,
    GET_NODE = 1,
    GET_FOR_ADDRESS = 2,
    GET_ALLOWED = 4
};

static cpus_t cpus;
static const rr_numa_layout_t *layout;
static size_t page;

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name to declare. */
#define FOR_EACH_CPU(cpu) for (int cpu = -1; ((cpu) = next_cpu(&cpus, cpu)) >= 0;)

static int ask_kernel(const void *address, unsigned long flags)
{
    int answer = -1;
    CHECK_EQ(syscall(SYS_get_mempolicy, &answer, NULL, 0UL, address, flags | GET_FOR_ADDRESS), 0);
    return answer;
}

static int current_node(void)
{
    unsigned node;
    CHECK_EQ(syscall(SYS_getcpu, NULL, &node, NULL), 0);
    return (int)node;
}

/* The node from which the kernel itself serves a thread on `cpu`. */
static int nearest_memory(int cpu)
{
    move_to_cpu(cpu);
    char *probe = mmap(NULL, page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(probe != MAP_FAILED);
    *probe = 1;
    const int node = ask_kernel(probe, GET_NODE);
    CHECK_EQ(munmap(probe, page), 0);
    return node;
}

/* Leaves the caller on a CPU whose own pages would not be on `node`, if there is one. */
static void move_away_from(int node)
{
    FOR_EACH_CPU(cpu)
    {
        if (nearest_memory(cpu) != node)
            return;
    }
}

static void check_pages(char *memory, size_t size, int node)
{
    CHECK(memory != NULL);
    memset(memory, 1, size);
    for (size_t offset = 0; offset < size; offset += page)
        CHECK_EQ(ask_kernel(memory + offset, GET_NODE), node);
    CHECK_EQ(ask_kernel(memory + size - 1, GET_NODE), node);
    CHECK_EQ(ask_kernel(memory, 0), POLICY_BIND);
}

static void check_on_node(rrmm_pool_t *pool, int node)
{
    move_away_from(node);
    for (size_t size = 10; size <= MIB; size *= 10)
        check_pages(rrmm_palloc(pool, size), size, node);
    CHECK(stats_of(pool).bound == 1 && stats_of(pool).node == node);
}

static void check_family(rrmm_pool_t *pool, int node)
{
    for (int round = 0; round < 2; round++) {
        check_on_node(pool, node);
        check_on_node(make_subpool(make_subpool(pool)), node);
        check_on_node(make_pool(pool, RRMM_POOL_FIXED, 2 * MIB), node);
        rrmm_pool_clear(pool);
    }
    rrmm_pool_destroy(pool);
}

static void on_node_binds_a_pool_and_its_subpools(void)
{
    for (int node = 0; node < layout->node_limit; node++) {
        if (layout->nodes[node].has_memory) {
            check_family(make_pool_at(NULL, RRMM_POOL_ON_NODE, 0, node), node);
            check_family(make_pool_at(NULL, RRMM_POOL_ON_NODE | RRMM_POOL_FIXED, 5 * MIB, node),
                         node);
        }
    }
}

static void on_cpu_binds_to_the_nearest_memory(void)
{
    FOR_EACH_CPU(cpu)
    check_family(make_pool_at(NULL, RRMM_POOL_ON_CPU, 0, cpu), nearest_memory(cpu));
}

/* A node that has a CPU may have no memory. */
static void on_node_binds_to_the_nearest_memory(void)
{
    FOR_EACH_CPU(cpu)
    {
        const int nearest = nearest_memory(cpu);
        check_family(make_pool_at(NULL, RRMM_POOL_ON_NODE, 0, current_node()), nearest);
    }
}

static void recycled_blocks_never_cross_nodes(void)
{
    rrmm_pool_t *top = make_pool_at(NULL, RRMM_POOL_ON_CPU, 0, next_cpu(&cpus, -1));
    for (int round = 0; round < 3; round++) {
        FOR_EACH_CPU(cpu)
        {
            rrmm_pool_t *pool = make_pool_at(top, RRMM_POOL_ON_CPU, 0, cpu);
            check_on_node(pool, nearest_memory(cpu));
            rrmm_pool_destroy(pool);
        }
        check_on_node(top, nearest_memory(next_cpu(&cpus, -1)));
        rrmm_pool_clear(top);
    }
    rrmm_pool_destroy(top);
}

/* Locking faults the pages in at once, and under mlockall so does mapping them. */
static void locked_pages_are_bound_too(void)
{
    for (int lock_all = 0; lock_all < 2; lock_all++) {
        CHECK(!lock_all || mlockall(MCL_FUTURE) == 0);
        FOR_EACH_CPU(cpu)
        {
            const int node = nearest_memory(cpu);
            move_away_from(node);
            rrmm_pool_t *pool = make_pool_at(NULL, RRMM_POOL_ON_CPU | RRMM_POOL_LOCKED, MIB, cpu);
            check_on_node(pool, node);
            rrmm_pool_destroy(pool);
        }
    }
    CHECK_EQ(munlockall(), 0);
}

static void interleave_spreads_over_every_node(void)
{
    static size_t pages_on[RR_MAX_NODES];
    size_t nodes = 0;
    for (int node = 0; node < layout->node_limit; node++)
        nodes += layout->nodes[node].has_memory;
    const size_t share = 8 * MIB; /* several huge pages */
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_INTERLEAVE, 0);
    rrmm_pool_t *pool = make_subpool(top);
    const char *memory = filled(pool, nodes * share, 1);
    CHECK_EQ(ask_kernel(memory, 0), POLICY_INTERLEAVE);
    for (size_t offset = 0; offset < nodes * share; offset += page)
        pages_on[ask_kernel(memory + offset, GET_NODE)]++;
    for (int node = 0; node < layout->node_limit; node++)
        CHECK(!layout->nodes[node].has_memory || pages_on[node] * page >= share / 2);
    /* Page by page, which huge pages would prevent. */
    const char *middle = memory + share / 2;
    CHECK(nodes == 1 || ask_kernel(middle, GET_NODE) != ask_kernel(middle + page, GET_NODE));
    CHECK(stats_of(pool).bound == 1 && stats_of(pool).node == -1);
    rrmm_pool_destroy(top);
}

/* Each round takes the cores in another order, and another core touches the memory first. */
static void check_per_cpu(rrmm_pool_t *pool)
{
    FOR_EACH_CPU(first)
    {
        for (int cpu = first; cpu >= 0; cpu = next_cpu(&cpus, cpu)) {
            const int node = nearest_memory(cpu);
            char *small = rrmm_palloc(pool, 100);
            char *large = rrmm_palloc(pool, 100 * KIB);
            move_away_from(node);
            check_pages(small, 100, node);
            check_pages(large, 100 * KIB, node);
        }
        CHECK(stats_of(pool).bound == 1 && stats_of(pool).node == -1);
        rrmm_pool_clear(pool);
    }
}

static void per_cpu_serves_each_core_from_its_node(void)
{
    const size_t reserve = (size_t)layout->cpu_limit * MIB;
    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_PER_CPU, 0);
    check_per_cpu(pool);
    check_per_cpu(make_subpool(pool));
    check_per_cpu(make_pool(pool, RRMM_POOL_FIXED, reserve));
    rrmm_pool_destroy(pool);
}

/* Where a fixed reserve cannot be where it is asked to be, the statistics must not claim it. */
static void a_fixed_reserve_elsewhere_is_not_bound(void)
{
    const int first = next_cpu(&cpus, -1);
    bool several = false;
    rrmm_pool_t *top = make_pool_at(NULL, RRMM_POOL_ON_CPU | RRMM_POOL_FIXED, 4 * MIB, first);
    FOR_EACH_CPU(cpu)
    {
        const bool same = nearest_memory(cpu) == nearest_memory(first);
        rrmm_pool_t *pool = make_pool_at(top, RRMM_POOL_ON_CPU, 0, cpu);
        check_pages(rrmm_palloc(pool, 100), 100, nearest_memory(first));
        CHECK_EQ(stats_of(pool).bound, same);
        several |= !same;
    }
    rrmm_pool_destroy(top);

    rrmm_pool_t *pool = make_pool(NULL, RRMM_POOL_PER_CPU | RRMM_POOL_FIXED, 4 * MIB);
    CHECK_GE(drain(pool, KIB), 4 * MIB / 100 * 98);
    CHECK(!several || stats_of(pool).bound == 0);
    rrmm_pool_destroy(pool);
}

static void pools_work_unbound(void)
{
    static const unsigned kinds[] = {0, RRMM_POOL_ON_CPU, RRMM_POOL_ON_NODE, RRMM_POOL_INTERLEAVE,
                                     RRMM_POOL_PER_CPU};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const int where = kinds[i] == RRMM_POOL_ON_CPU ? sched_getcpu() : current_node();
        rrmm_pool_t *top = make_pool_at(NULL, kinds[i], 0, where);
        rrmm_pool_t *pool = make_subpool(top);
        filled(pool, MIB, 1);
        const rrmm_pool_stats_t stats = stats_of(pool);
        CHECK(stats.flags == kinds[i] && stats.bound == 0 && stats.node == -1);
        rrmm_pool_destroy(top);
    }
}

/* It comes last: the refusal cannot be undone. */
static void pools_work_where_the_kernel_refuses(void)
{
    rrmm_pool_t *earlier = make_pool_at(NULL, RRMM_POOL_ON_CPU, 0, sched_getcpu());
    CHECK_EQ(stats_of(earlier).bound, 1);
    CHECK(filter_system_calls(SYS_mbind, FILTER_REFUSE, FILTER_ALLOW));
    pools_work_unbound();
    filled(earlier, MIB, 1);
    CHECK_EQ(stats_of(earlier).bound, 0);
    rrmm_pool_destroy(earlier);
}

static void bind_thread_pins_the_caller(void)
{
    FOR_EACH_CPU(cpu)
    {
        rrmm_pool_t *top = make_pool_at(NULL, RRMM_POOL_ON_CPU, 0, cpu);
        allow_cpus(&cpus);
        CHECK_EQ(rrmm_pool_bind_thread(make_subpool(top)), 0);
        const cpus_t pinned = allowed_cpus();
        CHECK(next_cpu(&pinned, -1) == cpu && next_cpu(&pinned, cpu) == -1);

        const int node = current_node();
        CHECK_EQ(rrmm_pool_bind_thread(make_pool_at(top, RRMM_POOL_ON_NODE, 0, node)), 0);
        const cpus_t of_node = allowed_cpus();
        FOR_EACH_CPU(other)
        {
            move_to_cpu(other);
            CHECK_EQ(next_cpu(&of_node, other - 1) == other, current_node() == node);
        }
        CHECK_EQ(rrmm_pool_bind_thread(make_pool(top, RRMM_POOL_PER_CPU, 0)), EINVAL);
        rrmm_pool_destroy(top);
    }
}

/* A node may have no CPUs. */
static void every_node_has_cpus_to_bind_to(void)
{
    for (int node = 0; node < layout->node_limit; node++) {
        if (layout->nodes[node].exists) {
            rrmm_pool_t *pool = make_pool_at(NULL, RRMM_POOL_ON_NODE, 0, node);
            CHECK_EQ(rrmm_pool_bind_thread(pool), 0);
            CHECK_EQ(current_node(), layout->nodes[node].cpu_node);
            rrmm_pool_destroy(pool);
        }
    }
}

static void what_does_not_exist_is_refused(void)
{
    const int numbers[] = {-1, INT_MIN, INT_MAX, RR_MAX_CPUS};
    rrmm_pool_attr_t on_cpu = {.flags = RRMM_POOL_ON_CPU};
    rrmm_pool_attr_t on_node = {.flags = RRMM_POOL_ON_NODE};
    for (size_t i = 0; i < COUNT(numbers); i++) {
        on_cpu.cpu = on_node.node = numbers[i];
        CHECK_EQ(refusal(NULL, on_cpu), EINVAL);
        CHECK_EQ(refusal(NULL, on_node), EINVAL);
    }
    for (on_cpu.cpu = 0; on_cpu.cpu <= layout->cpu_limit; on_cpu.cpu++) {
        if (on_cpu.cpu == layout->cpu_limit || !layout->cpus[on_cpu.cpu].exists)
            CHECK_EQ(refusal(NULL, on_cpu), EINVAL);
    }
    on_node.node = layout->node_limit;
    CHECK_EQ(refusal(NULL, on_node), EINVAL);
    /* Without their flags, the two numbers are not read. */
    rrmm_pool_destroy(make_pool_at(NULL, 0, 0, -1));
}

/* Whether the kernel answers questions, and lets this process use every node's memory. */
static bool may_use_every_node(void)
{
    enum {
        BITS = sizeof(unsigned long) * CHAR_BIT
    };
    unsigned long allowed[RR_MAX_NODES / BITS];
    if (syscall(SYS_get_mempolicy, NULL, allowed, RR_MAX_NODES + 1UL, NULL, (long)GET_ALLOWED) != 0)
        return false;
    for (int node = 0; node < layout->node_limit; node++) {
        if (layout->nodes[node].has_memory && (allowed[node / BITS] >> node % BITS & 1) == 0)
            return false;
    }
    return true;
}

/* A kernel without NUMA lists none. */
static size_t nodes_in_sysfs(void)
{
    glob_t found;
    if (glob("/sys/devices/system/node/node[0-9]*", 0, NULL, &found) != 0)
        return 1;
    const size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

/* An argument is the number of nodes that there must be. */
int main(int argc, char **argv)
{
    page = (size_t)sysconf(_SC_PAGESIZE);
    cpus = allowed_cpus();
    /* The layout is first read by a process that may run on the last CPU only. */
    FOR_EACH_CPU(cpu)
    move_to_cpu(cpu);
    layout = rr_numa_layout();
    CHECK_EQ(layout->node_count, nodes_in_sysfs());
    if (argc > 1)
        CHECK_EQ(layout->node_count, strtol(argv[1], NULL, 10));

    RUN(what_does_not_exist_is_refused);
    RUN(bind_thread_pins_the_caller);
    if (!RR_NUMA || layout->node_count == 1) {
        RUN(pools_work_unbound);
        return 0;
    }
    if (!may_use_every_node())
        skip_test("some node is closed to this process");
    RUN(every_node_has_cpus_to_bind_to);
    RUN(on_node_binds_a_pool_and_its_subpools);
    RUN(on_cpu_binds_to_the_nearest_memory);
    RUN(on_node_binds_to_the_nearest_memory);
    RUN(recycled_blocks_never_cross_nodes);
    RUN_IF(can_lock(4 * MIB), "too little may be locked", locked_pages_are_bound_too);
    RUN(interleave_spreads_over_every_node);
    RUN(per_cpu_serves_each_core_from_its_node);
    RUN(a_fixed_reserve_elsewhere_is_not_bound);
    RUN_IF(can_filter_system_calls(), "no seccomp", pools_work_where_the_kernel_refuses);
    return 0;
}
