/* Drives APR and rrmm with the same seeded calls, and compares all that a program can see.
 * test-needs: a=$($PKG_CONFIG --libs apr-1) && echo 'int main(void){return 0;}' | $CC -xc - $a
 * test-flags: $($PKG_CONFIG --cflags --libs apr-1) */
#include "pools.h"

#include <apr_general.h>
#include <apr_strings.h>

enum {
    SEEDS = 50,
    STEPS = 2000,
    POOLS = 12,
    EVENTS = 16, /* few, so that the same cleanup is often registered twice */
    KEYS = 6,
    LONGEST_TEXT = 1500
};

/* The cleanups that one library ran in the last step. */
typedef struct {
    size_t count;
    int events[2 * STEPS];
} trace_t;

typedef struct {
    apr_pool_t *apr;
    rrmm_pool_t *rrmm;
} pair_t;

static pair_t pairs[POOLS];
static trace_t apr_trace, rrmm_trace;
static char events[POOLS][EVENTS]; /* a cleanup's data points at one */
static uint64_t seed;
static size_t compared;

static size_t below(size_t limit)
{
    return random_below(&seed, limit);
}

static int record(trace_t *trace, const char *event)
{
    CHECK(trace->count < COUNT(trace->events));
    return trace->events[trace->count++] = (int)(event - (const char *)events);
}

/* A quarter of the cleanups register another as they run, and a quarter kill one. */
static apr_status_t apr_cleanup(void *data)
{
    const int event = record(&apr_trace, data);
    apr_pool_t *pool = pairs[event / EVENTS].apr;
    if (event % 4 == 0)
        apr_pool_cleanup_register(pool, (char *)data + 1, apr_cleanup, apr_pool_cleanup_null);
    else if (event % 4 == 1)
        apr_pool_cleanup_kill(pool, (char *)data + 1, apr_cleanup);
    return event;
}

static int rrmm_cleanup(void *data)
{
    const int event = record(&rrmm_trace, data);
    rrmm_pool_t *pool = pairs[event / EVENTS].rrmm;
    if (event % 4 == 0)
        CHECK_EQ(rrmm_pool_cleanup_register(pool, (char *)data + 1, rrmm_cleanup), 0);
    else if (event % 4 == 1)
        rrmm_pool_cleanup_kill(pool, (char *)data + 1, rrmm_cleanup);
    return event;
}

static void compare_traces(void)
{
    CHECK_EQ(rrmm_trace.count, apr_trace.count);
    for (size_t i = 0; i < apr_trace.count; i++)
        CHECK_EQ(rrmm_trace.events[i], apr_trace.events[i]);
    compared += apr_trace.count;
    apr_trace.count = rrmm_trace.count = 0;
}

static void create(pair_t *pair)
{
    const pair_t parent = pairs[below(POOLS)];
    CHECK_EQ(apr_pool_create(&pair->apr, parent.apr), APR_SUCCESS);
    pair->rrmm =
        below(8) == 0 ? make_pool(parent.rrmm, RRMM_POOL_PER_CPU, 0) : make_subpool(parent.rrmm);
}

static void end(const pair_t pair, bool destroy)
{
    bool ends[POOLS];
    for (size_t i = 0; i < POOLS; i++) {
        ends[i] = rrmm_pool_is_ancestor(pair.rrmm, pairs[i].rrmm);
        CHECK_EQ(ends[i], apr_pool_is_ancestor(pair.apr, pairs[i].apr));
    }
    (destroy ? apr_pool_destroy : apr_pool_clear)(pair.apr);
    (destroy ? rrmm_pool_destroy : rrmm_pool_clear)(pair.rrmm);
    for (size_t i = 0; i < POOLS; i++) {
        if (ends[i] && (destroy || pairs[i].rrmm != pair.rrmm))
            pairs[i] = (pair_t){NULL, NULL};
    }
}

static void use_cleanups(const pair_t *pair, char *event)
{
    switch (below(8)) {
    case 0:
        apr_pool_cleanup_kill(pair->apr, event, apr_cleanup);
        rrmm_pool_cleanup_kill(pair->rrmm, event, rrmm_cleanup);
        break;
    case 1:
        CHECK_EQ(rrmm_pool_cleanup_run(pair->rrmm, event, rrmm_cleanup),
                 apr_pool_cleanup_run(pair->apr, event, apr_cleanup));
        break;
    case 2:
    case 3:
        apr_pool_pre_cleanup_register(pair->apr, event, apr_cleanup);
        CHECK_EQ(rrmm_pool_pre_cleanup_register(pair->rrmm, event, rrmm_cleanup), 0);
        break;
    default:
        apr_pool_cleanup_register(pair->apr, event, apr_cleanup, apr_pool_cleanup_null);
        CHECK_EQ(rrmm_pool_cleanup_register(pair->rrmm, event, rrmm_cleanup), 0);
    }
}

static void use_userdata(const pair_t *pair, const char *event)
{
    const char key[] = {(char)('a' + below(KEYS)), '\0'};
    void *theirs;
    void *ours;
    CHECK_EQ(rrmm_pool_userdata_get(&ours, key, pair->rrmm),
             apr_pool_userdata_get(&theirs, key, pair->apr));
    CHECK(ours == theirs);
    const bool clean = below(2) == 0;
    event = clean || below(4) != 0 ? event : NULL;
    CHECK_EQ(rrmm_pool_userdata_set(event, key, clean ? rrmm_cleanup : NULL, pair->rrmm),
             apr_pool_userdata_set(event, key, clean ? apr_cleanup : NULL, pair->apr));
}

static bool same(const char *ours, const char *theirs)
{
    return ours == NULL || theirs == NULL ? ours == theirs : strcmp(ours, theirs) == 0;
}

#define CHECK_SAME(function, ...)                                                                  \
    CHECK(same(rrmm_##function(pair->rrmm, __VA_ARGS__), apr_##function(pair->apr, __VA_ARGS__)))

static void use_strings(const pair_t *pair)
{
    char text[LONGEST_TEXT];
    const size_t length = below(below(4) == 0 ? LONGEST_TEXT : 20);
    for (size_t i = 0; i < length; i++)
        text[i] = (char)(1 + below(255));
    text[length] = '\0';
    const char *maybe = below(10) == 0 ? NULL : text;
    const size_t part = below(length + 1);
    const size_t limit = below(2 * length + 1);
    const int number = (int)(uint32_t)next_random(&seed);
    const int width = (int)below(30);

    CHECK_SAME(pstrdup, maybe);
    CHECK_SAME(pstrndup, maybe, limit);
    CHECK_SAME(pstrmemdup, maybe, part);
    CHECK_SAME(pmemdup, maybe, length + 1);
    CHECK_SAME(pstrcat, text + part, "", "-", maybe, text, "1", "2", text, (char *)NULL);
    CHECK_SAME(psprintf, "%s|%*d|%-8x|%%|%c", text, width, number, (unsigned)number, 'a' + width);
    CHECK_SAME(psprintf, "%.*s|%+ld|%05u|%.2f", (int)part, text, (long)number, (unsigned)width,
               number / 4.0);
}

static void step(void)
{
    const size_t index = below(POOLS);
    pair_t *pair = &pairs[index];
    const size_t choice = below(40);
    if (pair->rrmm == NULL)
        create(pair);
    else if (choice < 2)
        end(*pair, choice == 0);
    else if (choice < 6)
        use_strings(pair);
    else if (choice < 12)
        use_userdata(pair, &events[index][below(EVENTS)]);
    else
        use_cleanups(pair, &events[index][below(EVENTS)]);
    compare_traces();
}

int main(void)
{
    CHECK_EQ(apr_initialize(), APR_SUCCESS);
    for (uint64_t run = 0; run < SEEDS; run++) {
        seed = run;
        for (int i = 0; i < STEPS; i++)
            step();
        for (size_t i = 0; i < POOLS; i++) {
            if (pairs[i].rrmm != NULL)
                end(pairs[i], true);
            compare_traces();
        }
    }
    CHECK_GE(compared, SEEDS * STEPS / 4);
    apr_terminate();
    return 0;
}
