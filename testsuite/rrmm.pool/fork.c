/* Forks while other threads make and end subpools of a shared parent, and a cancelled thread. */
#include "pools.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/wait.h>

enum {
    FORKS = 60,
    HUNG_SECONDS = 60
};

static rrmm_pool_t *top;
static atomic_bool done, got_through;
static atomic_int started;

static size_t subpools(void)
{
    rrmm_pool_stats_t stats;
    CHECK_EQ(rrmm_pool_stats(top, &stats), 0);
    return stats.subpools;
}

static void *come_and_go(void *unused)
{
    for (started++; !done;) {
        rrmm_pool_t *pool;
        CHECK_EQ(rrmm_pool_create(&pool, top), 0);
        rrmm_pool_destroy(pool);
    }
    return unused;
}

/* The forking thread's own subpool has neighbours that are always changing. */
static void a_child_uses_the_shared_parent(void)
{
    pthread_t threads[2];
    CHECK_EQ(rrmm_pool_create(&top, NULL), 0);
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, come_and_go, NULL), 0);
    while (started != 2)
        usleep(100);
    for (int round = 0; round < FORKS; round++) {
        rrmm_pool_t *mine, *other;
        CHECK_EQ(rrmm_pool_create(&mine, top), 0);
        const pid_t child = fork();
        if (child == 0) {
            alarm(HUNG_SECONDS);
            const size_t before = subpools();
            rrmm_pool_destroy(mine);
            CHECK_EQ(subpools(), before - 1);
            CHECK_EQ(rrmm_pool_create(&other, top), 0);
            CHECK_EQ(subpools(), before);
            _exit(EXIT_SUCCESS);
        }
        int status;
        CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
        rrmm_pool_destroy(mine);
    }
    done = true;
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    rrmm_pool_destroy(top);
}

static void use_every_placement(void)
{
    static const unsigned placements[] = {RRMM_POOL_PER_CPU, RRMM_POOL_INTERLEAVE, 0};
    for (size_t i = 0; i < sizeof placements / sizeof *placements; i++) {
        rrmm_pool_t *pool = make_pool(top, placements[i], 0);
        CHECK(rrmm_palloc(pool, 1 << 20) != NULL && rrmm_psprintf(pool, "%d", 1) != NULL);
        CHECK_EQ(rrmm_pool_userdata_set(NULL, "key", rrmm_pool_cleanup_null, pool), 0);
        CHECK_EQ(subpools(), 1);
        rrmm_pool_destroy(pool);
    }
}

static void *cancelled(void *unused)
{
    CHECK_EQ(pthread_cancel(pthread_self()), 0);
    use_every_placement();
    got_through = true;
    pthread_testcancel();
    return unused;
}

/* This comes first, while nothing has yet read the machine's layout from its files. */
static void no_call_is_a_point_of_cancellation(void)
{
    pthread_t thread;
    void *result;
    CHECK_EQ(rrmm_pool_create(&top, NULL), 0);
    CHECK_EQ(pthread_create(&thread, NULL, cancelled, NULL), 0);
    CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED && got_through);
    use_every_placement();
    rrmm_pool_destroy(top);
}

int main(void)
{
    RUN(no_call_is_a_point_of_cancellation);
    RUN(a_child_uses_the_shared_parent);
    return 0;
}
