/* Times the store beside libpmemobj, LMDB and another build of itself, and prints the tables of
 * README.md. */
#include "engines.h"

#include <rrmm/store.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ROUNDS = 9,
    FEW = 1000,
    MANY = 1000000,
    DURABLE_KEYS = 100,
    SMALL = 64,
    LARGE = 4096,
    BATCH = 64 /* the most calls between two readings of the clock */
};

#define ROUND_SECONDS  0.06
#define BASE_TOLERANCE 1.1
#define OPEN_TOLERANCE 1.25 /* what counts as the same time */

enum {
    STORE,
    PMEMOBJ,
    LMDB,
    ENGINES
};

static const engine_t *const engines[ENGINES] = {&store_engine, &pmemobj_engine, &lmdb_engine};
static const char *const paths[ENGINES] = {"bench.store", "bench.pmemobj", "bench.lmdb"};
static item_key_t keys[MANY];
static _Alignas(64) uint32_t value[LARGE / sizeof(uint32_t)];

/* One column of a table: a put or a get. */
typedef struct {
    void (*put)(const item_key_t *key, const void *value, size_t size);
    void (*get)(const item_key_t *key, void *to, size_t size);
    double ns;
} column_t;

static void call(const column_t *column, const item_key_t *key, size_t size)
{
    if (column->put != NULL) {
        value[0] = key->number;
        value[1]++;
        column->put(key, value, size);
    } else if (column->get != NULL) {
        column->get(key, value, size);
        bench_require(value[0] == key->number, "a get gave another key's value");
    }
}

/* Calls that never wait for the disk are timed by CPU time, which leaves other processes out. */
static double read_clock(bool durable)
{
    struct timespec now;
    clock_gettime(durable ? CLOCK_MONOTONIC : CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * (double)BENCH_NS_PER_SECOND + (double)now.tv_nsec;
}

/* The columns take turns, and each keeps the median of its rounds. */
static void measure(column_t columns[ENGINES], uint32_t count, size_t size, bool durable)
{
    double samples[ENGINES][ROUNDS];
    uint64_t random = 1;
    for (size_t round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < ENGINES; i++) {
            if (columns[i].put == NULL && columns[i].get == NULL) {
                samples[i][round] = 0;
                continue;
            }
            const uint64_t start = bench_now_ns();
            const double before = read_clock(durable);
            size_t calls = 0;
            for (size_t batch = 1; calls == 0 || bench_seconds_since(start) < ROUND_SECONDS;
                 batch += batch < BATCH)
                for (const size_t end = calls + batch; calls < end; calls++)
                    call(&columns[i], &keys[bench_random_below(&random, count)], size);
            samples[i][round] = (read_clock(durable) - before) / (double)calls;
        }
    }
    for (size_t i = 0; i < ENGINES; i++)
        columns[i].ns = bench_median(samples[i], ROUNDS);
}

static void remove_files(void)
{
    for (size_t i = 0; i < ENGINES; i++)
        unlink(paths[i]);
    unlink("bench.lmdb-lock");
}

static void load(size_t engine, const char *path, uint32_t count, size_t size, bool durable)
{
    unlink(path);
    engines[engine]->create(path, count, size, durable);
    for (uint32_t i = 0; i < count; i++)
        call(&(column_t){.put = engines[engine]->put}, &keys[i], size);
}

static void compare_puts(size_t size, bool durable)
{
    const uint32_t count = durable ? DURABLE_KEYS : FEW;
    column_t columns[ENGINES];
    for (size_t i = 0; i < ENGINES; i++) {
        load(i, paths[i], count, size, durable);
        columns[i] = (column_t){.put = engines[i]->put};
    }
    measure(columns, count, size, durable);
    for (size_t i = 0; i < ENGINES; i++) {
        call(&(column_t){.get = engines[i]->get}, &keys[count - 1], size);
        engines[i]->close();
    }
    remove_files();
    const double ratio = columns[STORE].ns / columns[PMEMOBJ].ns;
    printf("| %s | %zu | %.2f | %.2f | %.2f | %.2f | %s |\n", durable ? "a power cut" : "a kill",
           size, columns[STORE].ns / 1e3, columns[PMEMOBJ].ns / 1e3, columns[LMDB].ns / 1e3, ratio,
           durable ? bench_verdict(ratio <= 1) : "none");
}

/* In a process of its own, as libpmemobj settles its way to flush once. */
static void compare_puts_apart(bool durable)
{
    const pid_t child = fork();
    if (child == 0) {
        compare_puts(SMALL, durable);
        compare_puts(LARGE, durable);
        exit(EXIT_SUCCESS);
    }
    int status = 1;
    bench_require(waitpid(child, &status, 0) == child && status == 0, "the puts");
}

/* A batch is of neighbouring keys, which suits a B-tree best. */
static void compare_batches(uint32_t count)
{
    column_t columns[ENGINES] = {[STORE].put = store_put_batch, [LMDB].put = lmdb_put_batch};
    load(STORE, paths[STORE], count, SMALL, true);
    load(LMDB, paths[LMDB], count, SMALL, true);
    measure(columns, count - BATCH_SIZE + 1, SMALL, true);
    store_engine.close();
    lmdb_engine.close();
    remove_files();
    const double ratio = columns[STORE].ns / columns[LMDB].ns;
    printf("| %u | %.0f | %.0f | %.2f | %s |\n", (unsigned)count, columns[STORE].ns / 1e3,
           columns[LMDB].ns / 1e3, ratio, bench_verdict(ratio <= 1));
}

static void print_against(const char *call, size_t size, const column_t columns[ENGINES])
{
    const double ratio = columns[0].ns / columns[1].ns;
    printf("| %s | %zu | %.0f | %.0f | %.2f | %s |\n", call, size, columns[0].ns, columns[1].ns,
           ratio, bench_verdict(ratio <= BASE_TOLERANCE));
}

static void compare_with(const engine_t *baseline, size_t size, bool durable)
{
    const uint32_t count = durable ? DURABLE_KEYS : FEW;
    column_t putting[ENGINES] = {{.put = store_engine.put}, {.put = baseline->put}};
    column_t getting[ENGINES] = {{.get = store_engine.get}, {.get = baseline->get}};
    load(STORE, paths[0], count, size, durable);
    baseline->create(paths[1], count, size, durable);
    for (uint32_t i = 0; i < count; i++)
        call(&putting[1], &keys[i], size);
    measure(putting, count, size, durable);
    print_against(durable ? "a durable put" : "a put without a sync", size, putting);
    if (!durable) {
        measure(getting, count, size, false);
        print_against("a get", size, getting);
        store_reopen_live(paths[0]);
        baseline_reopen_live(paths[1]);
        measure(getting, count, size, false);
        print_against("a live reader's get", size, getting);
    }
    store_engine.close();
    baseline->close();
    remove_files();
}

static void compare_gets(uint32_t count, size_t size)
{
    column_t columns[ENGINES] = {
        {.get = store_engine.get}, {.get = lmdb_engine.get}, {.get = lmdb_get_from_snapshot}};
    load(STORE, paths[STORE], count, size, false);
    load(LMDB, paths[LMDB], count, size, false);
    measure(columns, count, size, false);
    store_engine.close();
    lmdb_engine.close();
    remove_files();
    const double best = columns[1].ns < columns[2].ns ? columns[1].ns : columns[2].ns;
    printf("| %u | %zu | %.0f | %.0f | %.0f | %.2f | %s |\n", (unsigned)count, size, columns[0].ns,
           columns[1].ns, columns[2].ns, columns[0].ns / best,
           bench_verdict(columns[0].ns <= 2 * best));
}

static double time_open(const char *path, unsigned flags)
{
    rrmm_store_t *store;
    const uint64_t start = bench_now_ns();
    bench_require(rrmm_store_open(&store, path, 0, flags) == 0, path);
    const double ns = (double)(bench_now_ns() - start);
    bench_require(rrmm_store_close(store) == 0, path);
    return ns;
}

static void compare_opens(void)
{
    static const char *const files[] = {"bench-few.store", "bench-many.store"};
    for (size_t i = 0; i < 2; i++) {
        load(STORE, files[i], i == 0 ? FEW : MANY, SMALL, false);
        store_engine.close();
    }
    /* Opening makes no sync in any case, and this spares the one in closing. */
    for (unsigned flags = 0; flags <= RRMM_STORE_RDONLY; flags += RRMM_STORE_RDONLY) {
        static double samples[2][FEW];
        for (size_t round = 0; round < FEW; round++)
            for (size_t i = 0; i < 2; i++)
                samples[i][round] = time_open(files[i], flags | RRMM_STORE_NOSYNC);
        const double few = bench_median(samples[0], FEW), many = bench_median(samples[1], FEW);
        printf("| %s | %.1f | %.1f | %.2f | %s |\n", flags == 0 ? "write" : "read", few / 1e3,
               many / 1e3, many / few, bench_verdict(many <= OPEN_TOLERANCE * few));
    }
    unlink(files[0]);
    unlink(files[1]);
}

int main(int argc, char **argv)
{
    const engine_t *baseline = argc == 3 ? baseline_engine(argv[2]) : NULL;
    bench_require((argc == 2 || argc == 3) && chdir(argv[1]) == 0,
                  "name a directory for the files");
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (uint32_t i = 0; i < MANY; i++) {
        keys[i].number = i;
        snprintf(keys[i].name, sizeof keys[i].name, "sensor/%08u", (unsigned)i);
    }
    remove_files();

    puts("| a put survives | bytes | rrmm, µs | libpmemobj, µs | LMDB, µs | rrmm / libpmemobj "
         "| bar: 1 |\n| --- | --: | --: | --: | --: | --: | --- |");
    compare_puts_apart(true);
    compare_puts_apart(false);

    puts("\n| a durable batch of 10 among | rrmm, µs | LMDB, µs | ratio | bar: 1 |\n"
         "| --: | --: | --: | --: | --- |");
    compare_batches(BATCH_SIZE);
    compare_batches(DURABLE_KEYS);
    compare_batches(FEW);

    if (baseline != NULL) {
        puts("\n| call | bytes | this build, ns | the baseline, ns | ratio | bar: 1.1 |\n"
             "| --- | --: | --: | --: | --: | --- |");
        for (int durable = 1; durable >= 0; durable--) {
            compare_with(baseline, SMALL, durable);
            compare_with(baseline, LARGE, durable);
        }
    }

    puts("\n| a get among | bytes | rrmm, ns | LMDB, ns | LMDB in one transaction, ns "
         "| rrmm / the faster | bar: 2 |\n| --: | --: | --: | --: | --: | --: | --- |");
    compare_gets(FEW / 100, SMALL);
    compare_gets(FEW / 100, LARGE);
    compare_gets(FEW, SMALL);
    compare_gets(FEW, LARGE);
    compare_gets(MANY / 10, SMALL);
    compare_gets(MANY / 50, LARGE);

    puts("\n| open to | 1,000 objects, µs | 1,000,000 objects, µs | ratio | bar: 1.25 |\n"
         "| --- | --: | --: | --: | --- |");
    compare_opens();
    return EXIT_SUCCESS;
}
