/* The tree of pools, and the order and freedom of cleanups. */
#include "pools.h"

#include <pthread.h>
#include <setjmp.h>

/* Each cleanup's data is a string, whose first letter it adds here. */
static char trace[64];
static rrmm_pool_t *subject;

static int note(void *letter)
{
    const size_t length = strlen(trace);
    CHECK(length + 1 < sizeof trace);
    trace[length] = *(char *)letter;
    return trace[length];
}

static void check_trace(const char *expected)
{
    if (strcmp(trace, expected) != 0)
        fprintf(stderr, "ran %s, not %s\n", trace, expected);
    CHECK(strcmp(trace, expected) == 0);
    memset(trace, 0, sizeof trace);
}

/* Capitals become pre-cleanups. The letters live in the pool, which must outlast its cleanups. */
static rrmm_pool_t *with_cleanups(rrmm_pool_t *pool, const char *letters)
{
    for (char *letter = rrmm_pstrdup(pool, letters); *letter != '\0'; letter++) {
        CHECK_EQ(*letter < 'a' ? rrmm_pool_pre_cleanup_register(pool, letter, note)
                               : rrmm_pool_cleanup_register(pool, letter, note),
                 0);
    }
    return pool;
}

static void three_levels_end_in_order(void)
{
    rrmm_pool_t *top = with_cleanups(make_subpool(NULL), "aAbB");
    rrmm_pool_t *older = with_cleanups(make_subpool(top), "cC");
    rrmm_pool_t *newer = with_cleanups(make_subpool(top), "dD");
    with_cleanups(make_subpool(older), "eEf");
    with_cleanups(make_subpool(newer), "gG");
    CHECK_EQ(stats_of(top).subpools, 2);
    rrmm_pool_clear(top);
    check_trace("BADGgdCEfecba");
    CHECK_EQ(stats_of(top).subpools, 0);
    rrmm_pool_destroy(with_cleanups(top, "z"));
    check_trace("z");
}

static int add_more(void *letter)
{
    filled(subject, 100 * KIB, 1);
    with_cleanups(make_subpool(subject), "s");
    with_cleanups(subject, "nP");
    return note(letter);
}

static void a_cleanup_may_allocate_and_register(void)
{
    subject = with_cleanups(make_subpool(NULL), "a");
    CHECK_EQ(rrmm_pool_cleanup_register(subject, "m", add_more), 0);
    rrmm_pool_clear(subject);
    check_trace("mnaPs");
    rrmm_pool_destroy(subject);
    check_trace("");
}

static int destroy_pool(void *pool)
{
    rrmm_pool_destroy(pool);
    return 0;
}

static void a_cleanup_may_destroy_another_pool(void)
{
    rrmm_pool_t *top = make_subpool(NULL);
    rrmm_pool_t *older = with_cleanups(make_subpool(top), "o");
    with_cleanups(make_subpool(top), "m");
    rrmm_pool_t *newer = with_cleanups(make_subpool(top), "n");
    CHECK_EQ(rrmm_pool_cleanup_register(newer, older, destroy_pool), 0);
    rrmm_pool_destroy(top);
    check_trace("onm");
}

static void kill_and_run(void)
{
    static char twice[] = "t";
    rrmm_pool_t *pool = make_subpool(NULL);
    CHECK_EQ(rrmm_pool_cleanup_register(pool, twice, note), 0);
    with_cleanups(pool, "a");
    CHECK_EQ(rrmm_pool_cleanup_register(pool, twice, note), 0);
    CHECK_EQ(rrmm_pool_pre_cleanup_register(pool, twice, note), 0);
    rrmm_pool_cleanup_kill(pool, twice, rrmm_pool_cleanup_null);
    CHECK_EQ(rrmm_pool_cleanup_run(pool, twice, note), 't');
    CHECK_EQ(rrmm_pool_cleanup_run(pool, "u", note), 'u');
    rrmm_pool_clear(pool);
    check_trace("tuat");

    for (int round = 0; round < 1000; round++) {
        CHECK_EQ(rrmm_pool_cleanup_register(pool, twice, note), 0);
        rrmm_pool_cleanup_kill(pool, twice, note);
    }
    CHECK_LE(stats_of(pool).used, 32);
    rrmm_pool_destroy(pool);
    check_trace("");
}

static void *destroy_in_thread(void *pool)
{
    rrmm_pool_destroy(pool);
    return NULL;
}

/* The smallest of frames for each level would overflow this stack. */
static void a_very_deep_tree(void)
{
    const size_t stack = 256 * KIB;
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_INTERLEAVE, 0);
    rrmm_pool_t *pool = top;
    for (size_t depth = 0; depth < stack / 8; depth++)
        pool = make_subpool(pool);
    CHECK(rrmm_pool_is_ancestor(top, with_cleanups(pool, "x")));
    pthread_attr_t attr;
    pthread_t thread;
    CHECK(pthread_attr_init(&attr) == 0 && pthread_attr_setstacksize(&attr, stack) == 0);
    CHECK_EQ(pthread_create(&thread, &attr, destroy_in_thread, top), 0);
    CHECK(pthread_join(thread, NULL) == 0 && pthread_attr_destroy(&attr) == 0);
    check_trace("x");
}

static void ancestry_and_tags(void)
{
    rrmm_pool_t *top = make_subpool(NULL);
    rrmm_pool_t *child = make_subpool(top);
    rrmm_pool_t *grandchild = make_subpool(child);
    CHECK(rrmm_pool_parent_get(top) == NULL && rrmm_pool_parent_get(grandchild) == child);
    CHECK(rrmm_pool_is_ancestor(top, grandchild) && !rrmm_pool_is_ancestor(grandchild, top));
    CHECK(rrmm_pool_is_ancestor(child, child) && rrmm_pool_is_ancestor(NULL, child));
    CHECK(!rrmm_pool_is_ancestor(make_subpool(top), grandchild));
    const char *tag = "top";
    rrmm_pool_tag(top, tag);
    CHECK(rrmm_pool_get_tag(child) == NULL);
    rrmm_pool_clear(top);
    CHECK(rrmm_pool_get_tag(top) == tag);
    rrmm_pool_destroy(top);
}

static void *userdata(rrmm_pool_t *pool, const char *key)
{
    void *data = &data;
    CHECK_EQ(rrmm_pool_userdata_get(&data, key, pool), 0);
    return data;
}

static void user_data_lasts_until_a_clear(void)
{
    static char values[5000];
    char key[16];
    rrmm_pool_t *pool = make_subpool(NULL);
    for (size_t i = 0; i < 2 * COUNT(values); i++) {
        const size_t index = i % COUNT(values);
        snprintf(key, sizeof key, "%zu", index);
        CHECK(userdata(pool, key) == (i == index ? NULL : &values[index]));
        CHECK_EQ(rrmm_pool_userdata_set(&values[index], key, NULL, pool), 0);
    }
    CHECK_EQ(rrmm_pool_userdata_setn("a", "letter", note, pool), 0);
    CHECK_EQ(rrmm_pool_userdata_set("b", "letter", note, pool), 0);
    CHECK_EQ(*(char *)userdata(pool, "letter"), 'b');
    CHECK(userdata(make_subpool(pool), "letter") == NULL);
    rrmm_pool_clear(pool);
    check_trace("ba");
    CHECK(userdata(pool, "letter") == NULL);
    rrmm_pool_destroy(pool);
}

static jmp_buf escape;
static int aborts;

static int count_abort(int error)
{
    CHECK_EQ(error, ENOMEM);
    errno = 0;
    return ++aborts;
}

static int jump_out(int error)
{
    longjmp(escape, error);
}

static void the_abort_callback_sees_each_failure(void)
{
    rrmm_pool_t *top = make_pool(NULL, RRMM_POOL_FIXED | RRMM_POOL_PER_CPU, 8 * KIB);
    CHECK(rrmm_pool_abort_get(top) == NULL);
    rrmm_pool_abort_set(count_abort, top);
    rrmm_pool_t *pool = make_subpool(top);
    CHECK(rrmm_pool_abort_get(pool) == count_abort);
    drain(pool, 1);
    CHECK_NULL(rrmm_psprintf(pool, "%d", 1), ENOMEM);
    CHECK_EQ(rrmm_pool_cleanup_register(pool, "a", note), ENOMEM);
    CHECK_EQ(rrmm_pool_userdata_set("b", "key", note, pool), ENOMEM);
    CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){0}), ENOMEM);
    CHECK_EQ(aborts, 5);

    /* The second round would hang if the jump had left the pool locked. */
    rrmm_pool_abort_set(jump_out, pool);
    for (volatile int round = 0; round < 2; round++) {
        if (setjmp(escape) == 0) {
            rrmm_pool_cleanup_register(pool, "c", note);
            CHECK(false);
        }
    }
    CHECK(userdata(pool, "key") == NULL);
    rrmm_pool_destroy(top);
    check_trace("");
}

static void bad_arguments_are_refused(void)
{
    rrmm_pool_t *pool = make_subpool(NULL);
    rrmm_pool_stats_t stats;
    void *data;
    CHECK_EQ(rrmm_pool_create(NULL, pool), EINVAL);
    CHECK_EQ(rrmm_pool_create_ex(NULL, pool, &(rrmm_pool_attr_t){0}), EINVAL);
    CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){.flags = RRMM_POOL_PER_CPU << 1}), EINVAL);
    CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){.reserved[3] = 1}), EINVAL);
    CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){.flags = RRMM_POOL_FIXED}), EINVAL);
    CHECK_EQ(refusal(pool, (rrmm_pool_attr_t){.flags = RRMM_POOL_ON_NODE | RRMM_POOL_INTERLEAVE}),
             EINVAL);
    CHECK_EQ(rrmm_pool_cleanup_register(pool, NULL, NULL), EINVAL);
    CHECK_EQ(rrmm_pool_pre_cleanup_register(NULL, NULL, note), EINVAL);
    CHECK_EQ(rrmm_pool_cleanup_run(pool, NULL, NULL), EINVAL);
    CHECK_EQ(rrmm_pool_userdata_set(NULL, NULL, NULL, pool), EINVAL);
    CHECK_EQ(rrmm_pool_userdata_get(&data, "key", NULL), EINVAL);
    CHECK_EQ(rrmm_pool_stats(NULL, &stats), EINVAL);
    CHECK_EQ(rrmm_pool_stats(pool, NULL), EINVAL);
    CHECK_EQ(rrmm_pool_bind_thread(NULL), EINVAL);
    CHECK_NULL(rrmm_palloc(NULL, 1), EINVAL);
    CHECK_EQ(stats_of(pool).subpools, 0);
    rrmm_pool_clear(NULL);
    rrmm_pool_destroy(NULL);
    rrmm_pool_destroy(pool);
}

int main(void)
{
    RUN(three_levels_end_in_order);
    RUN(a_cleanup_may_allocate_and_register);
    RUN(a_cleanup_may_destroy_another_pool);
    RUN(kill_and_run);
    RUN(a_very_deep_tree);
    RUN(ancestry_and_tags);
    RUN(user_data_lasts_until_a_clear);
    RUN(the_abort_callback_sees_each_failure);
    RUN(bad_arguments_are_refused);
    return 0;
}
