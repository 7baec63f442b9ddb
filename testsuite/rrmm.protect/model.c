/* Threads use, resize, purge, pass on and fork with blocks whose pages are moving all the time, and
 * each block always holds what was last written. THOROUGH=1 runs for much longer.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "lib/protected.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/time.h>

enum {
    THREADS = 4,
    SLOTS = 96,
    STEPS = 800,
    MOST_USED = 128 << 10 /* of a block, so that large ones cost no more time */
};

static struct slot {
    pthread_mutex_t lock;
    char *block;
    size_t used;
    uint64_t seed;
} slots[SLOTS];

static atomic_size_t found_resting;
static const char *signal_block;

static size_t random_size(uint64_t *random)
{
    const size_t most = (size_t)64 << random_below(random, 21);
    return 8 + random_below(random, most / 8) * 8;
}

static void refill(struct slot *slot, size_t size, uint64_t *random)
{
    slot->used = size < MOST_USED ? size : MOST_USED;
    fill(slot->block, slot->used, slot->seed = next_random(random));
}

static void renew(struct slot *slot, uint64_t *random)
{
    const size_t size = random_size(random);
    free(slot->block);
    slot->block = calloc(1, size);
    CHECK(slot->block != NULL && is_zero(slot->block, size < MOST_USED ? size : MOST_USED));
    refill(slot, size, random);
}

static void resize(struct slot *slot, uint64_t *random)
{
    const size_t size = random_size(random);
    slot->block = realloc(slot->block, size);
    CHECK(holds(slot->block, size < slot->used ? size : slot->used, slot->seed));
    refill(slot, size, random);
}

static void purge(struct slot *slot, uint64_t *random)
{
    char *start = slot->block + -(uintptr_t)slot->block % PAGE;
    if (slot->used < 2 * PAGE)
        return;
    const size_t size = (size_t)(slot->block + slot->used - start) / PAGE * PAGE;
    CHECK_EQ(madvise(start, size, MADV_DONTNEED), 0);
    CHECK(is_zero(start, size));
    refill(slot, slot->used, random);
}

static void copy_by_kernel(struct slot *slot, int file)
{
    CHECK_EQ(pwrite(file, slot->block, slot->used, 0), slot->used);
    fill(slot->block, slot->used, ~slot->seed);
    nap(1000);
    CHECK_EQ(pread(file, slot->block, slot->used, 0), slot->used);
}

static void check_in_child(const struct slot *slot, bool handlers)
{
    const pid_t child =
        handlers ? fork() : (pid_t)syscall(SYS_clone, (long)SIGCHLD, 0L, 0L, 0L, 0L);
    if (child == 0)
        _exit(!holds(slot->block, slot->used, slot->seed));
    CHECK_EQ(status_of(child), 0);
}

static void *work(void *number)
{
    const size_t steps = getenv("THOROUGH") != NULL ? 30 * STEPS : STEPS;
    const bool bare_forks = hears_forks();
    const int file = memfd_create("copy", 0);
    uint64_t random = (uintptr_t)number;
    for (size_t step = 0; step < steps; step++) {
        struct slot *slot = &slots[random_below(&random, SLOTS)];
        const size_t choice = random_below(&random, 1000);
        pthread_mutex_lock(&slot->lock);
        if (slot->block != NULL && slot->used >= PAGE &&
            pages_present((uintptr_t)slot->block, PAGE) == 0)
            atomic_fetch_add(&found_resting, 1);
        if (slot->block == NULL || choice < 200)
            renew(slot, &random);
        else if (choice < 400)
            resize(slot, &random);
        else if (choice < 500)
            purge(slot, &random);
        else if (choice < 600)
            copy_by_kernel(slot, file);
        else if (choice < 610)
            rrmm_trim();
        else if (choice < 614)
            check_in_child(slot, choice < 612 || !bare_forks);
        CHECK(holds(slot->block, slot->used, slot->seed));
        pthread_mutex_unlock(&slot->lock);
        nap(300);
    }
    return NULL;
}

static void look(int signal)
{
    (void)signal;
    CHECK(holds(signal_block, GROUP, 1));
}

static void many_threads(void)
{
    pthread_t threads[THREADS];
    signal_block = resting_block(GROUP, 1);
    sigaction(SIGVTALRM, &(struct sigaction){.sa_handler = look, .sa_flags = SA_RESTART}, NULL);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 3000}, {0, 3000}}, NULL);
    for (size_t i = 0; i < SLOTS; i++)
        pthread_mutex_init(&slots[i].lock, NULL);
    for (uintptr_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, work, (void *)(i + 1)), 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    printf("%zu blocks were found at rest\n", atomic_load(&found_resting));
    CHECK_GE(atomic_load(&found_resting), 20);
    CHECK_EQ(stats_now().corrected + stats_now().uncorrectable, 0);
}

MAIN(CASE(many_threads, "protect=1,protect_idle=0,protect_cpu=100"))
