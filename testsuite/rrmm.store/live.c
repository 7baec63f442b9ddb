/* Live readers and backups, beside a writer that never pauses and that is killed and started again.
 * The writer keeps accounts whose sum is 0, so any mix of two moments shows.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "await.h"
#include "lib/model.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"
#include "os/wait.h"
#include "store/read.h"

#include <signal.h>
#include <sys/prctl.h>

enum {
    ACCOUNTS = 2000,
    SIZE = 2 * MIB,
    LONG = 200 /* accounts in a long batch */
};

typedef struct {
    int64_t balance;
    uint64_t padding[15];
} account_t;

static char names[ACCOUNTS][sizeof "account/2000"];
static account_t accounts[ACCOUNTS];
static rrmm_store_read_t reads[ACCOUNTS];

static void put_accounts(rrmm_store_t *store, size_t first, size_t count)
{
    static rrmm_store_change_t changes[ACCOUNTS];
    for (size_t i = 0; i < count; i++)
        changes[i] = (rrmm_store_change_t){
            .name = names[first + i], .data = &accounts[first + i], .size = sizeof *accounts};
    OK(rrmm_store_apply(store, changes, count));
}

/* Gives false if the store is empty. */
static bool audit(rrmm_store_t *store)
{
    int64_t sum = 0;
    const int error = rrmm_store_get_many(store, reads, ACCOUNTS);
    for (size_t i = 0; i < ACCOUNTS; i++) {
        CHECK_EQ(reads[i].error, error);
        sum += accounts[i].balance;
    }
    CHECK(error == ENOENT || (error == 0 && sum == 0));
    return error == 0;
}

static void make_store(void)
{
    memset(accounts, 0, sizeof accounts);
    rrmm_store_t *store = must_create("store", SIZE, 0);
    put_accounts(store, 0, ACCOUNTS);
    OK(rrmm_store_close(store));
}

static _Noreturn void trade(uint64_t random, int ready, bool clears)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    rrmm_store_t *store = must_open("store", RRMM_STORE_NOSYNC);
    for (bool is_empty = !audit(store);; is_empty = clears && random_below(&random, 500) == 0) {
        if (is_empty) {
            OK(rrmm_store_clear(store));
            memset(accounts, 0, sizeof accounts);
            put_accounts(store, 0, ACCOUNTS);
        }
        const size_t count = random_below(&random, 2000) == 0 ? LONG : 2;
        const size_t first = random_below(&random, ACCOUNTS / count) * count;
        for (size_t i = 0; i < count; i++)
            accounts[first + i].balance += i % 2 ? 1 : -1;
        put_accounts(store, first, count);
        account_t *other = &accounts[random_below(&random, ACCOUNTS)];
        other->padding[0]++;
        OK(rrmm_store_put(store, names[other - accounts], other, sizeof *other));
        if (ready >= 0 && close(ready) == 0)
            ready = -1;
    }
}

static pid_t start_writer(uint64_t seed, bool clears)
{
    int ends[2];
    OK(pipe(ends));
    const pid_t writer = fork();
    if (writer == 0)
        trade(seed, ends[1], clears);
    close(ends[1]);
    CHECK_EQ(read(ends[0], &(char){0}, 1), 0);
    close(ends[0]);
    return writer;
}

static void end_writer(pid_t writer)
{
    kill(writer, SIGKILL);
    const int status = wait_for(writer);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static void stop(pid_t child)
{
    int status;
    OK(kill(child, SIGSTOP));
    CHECK(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
}

static int count_entry(void *count, const rrmm_store_entry_t *entry)
{
    ++*(size_t *)count;
    return entry->size != sizeof(account_t);
}

static void audit_copy(void)
{
    rrmm_store_report_t report;
    rrmm_store_t *copy = must_open("copy", RRMM_STORE_RDONLY);
    CHECK(rrmm_store_check(copy, &report) == 0 && report.corrected == 0);
    audit(copy);
    OK(rrmm_store_close(copy));
}

static void read_in_every_way(rrmm_store_t *reader)
{
    size_t count = 0;
    audit(reader);
    for (size_t i = 0; i < 100; i += 2) {
        const int error = rrmm_store_get_many(reader, reads + i, 2);
        CHECK(error == reads[i + 1].error && reads[i].error == error);
        CHECK(error == ENOENT || (error == 0 && accounts[i].balance == -accounts[i + 1].balance));
    }
    OK(rrmm_store_list(reader, count_entry, &count));
    CHECK(count % ACCOUNTS == 0 && stats_of(reader).objects % ACCOUNTS == 0);
    OK(rrmm_store_check(reader, NULL));
    OK(rrmm_store_backup(reader, "copy"));
    audit_copy();
    CHECK(stats_of(reader).corrected == 0 && stats_of(reader).uncorrectable == 0);
}

static void reader_outlives_death_restart_clear_and_growth(void)
{
    make_store();
    rrmm_store_t *reader = must_open("store", LIVE);
    for (size_t round = 0; round < 2 + rounds(400) / 100; round++) {
        const pid_t writer = start_writer(round, round % 2);
        read_in_every_way(reader);
        if (round % 3 == 0) {
            stop(writer);
            audit(reader);
        }
        end_writer(writer);
        audit(reader);
        if (round % 3 == 1 && round < 30) {
            OK(rrmm_store_grow("store", SIZE + round * 100 * KIB));
            CHECK_EQ(stats_of(reader).size, SIZE + round * 100 * KIB);
        }
    }
    OK(try_open("store", 0));
    struct stat status;
    CHECK(stat("store", &status) == 0 && (size_t)status.st_size == stats_of(reader).size);
    OK(rrmm_store_close(reader));
}

/* The same while the reader never pauses either. No open or growth of the owner's may fail. */
static void reader_is_there_all_the_while(void)
{
    make_store();
    rrmm_store_t *reader = must_open("store", LIVE);
    const pid_t owner = fork();
    if (owner == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (size_t round = 0; round < rounds(1000) / 50 + 2; round++) {
            const pid_t writer = start_writer(round, round % 2);
            usleep((useconds_t)(round % 7 * 500));
            end_writer(writer);
            if (round % 3 == 0)
                OK(rrmm_store_grow("store", SIZE + (round + 1) * 2 * KIB));
        }
        _exit(0);
    }
    int status;
    for (size_t round = 0; waitpid(owner, &status, WNOHANG) == 0; round++) {
        if (round % 8 == 0)
            read_in_every_way(reader);
        audit(reader);
        OK(try_open("store", LIVE));
    }
    OK(status);
    OK(rrmm_store_close(reader));
}

/* Waits until a whole check has begun and ended. */
static void await_a_check(const atomic_uint *checks)
{
    const unsigned before = *checks;
    AWAIT(*checks - before >= 2);
}

static void stopped_reader_holds_up_nobody(void)
{
    atomic_uint *checks =
        mmap(NULL, sizeof *checks, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(checks != MAP_FAILED);
    make_store();
    const pid_t writer = start_writer(1, false), other = fork();
    rrmm_store_t *reader = must_open("store", LIVE);
    if (other == 0)
        for (prctl(PR_SET_PDEATHSIG, SIGKILL);; ++*checks)
            OK(rrmm_store_check(reader, NULL));
    for (size_t round = 0; round < 3; round++) {
        await_a_check(checks);
        stop(other);
        CHECK(audit(reader));
        for (const int64_t seen = accounts[0].balance; accounts[0].balance == seen;)
            OK(rrmm_store_get_many(reader, reads, 1));
        OK(rrmm_store_backup(reader, "copy"));
        audit_copy();
        kill(other, SIGCONT);
    }
    await_a_check(checks);
    end_writer(other);
    end_writer(writer);
    OK(munmap(checks, sizeof *checks));
    OK(rrmm_store_close(reader));
}

/* One thread plays both parts: it changes the store in the middle of each try to read it. */
typedef struct {
    rrmm_store_t *writer;
    uint64_t random;
    image_t at_grant;
    size_t snapshots;
} play_t;

static int read_while_writing(rr_store_view_t *view, void *context)
{
    play_t *play = context;
    if (view->store->snapshot == NULL) {
        free(play->at_grant.bytes);
        play->at_grant = read_image("store");
        rr_wait_for_tick(); /* the writer looks for readers once a tick */
        const uint64_t news = next_random(&play->random);
        return rrmm_store_put(play->writer, "tick", &news, sizeof news);
    }
    play->snapshots++;
    for (size_t i = 0; i < 30; i++) {
        const step_t step = random_step(&play->random, 20 * KIB);
        if (step.verb != FILL)
            step_store(play->writer, step);
    }
    rr_snapshot_fetch(view->store, 0, view->store->size);
    CHECK(memcmp(view->store->file.bytes, play->at_grant.bytes, (size_t)view->store->size) == 0);
    return 0;
}

static void snapshot_keeps_every_byte_from_every_kind_of_change(void)
{
    play_t play = {must_create("store", 256 * KIB, RRMM_STORE_NOSYNC), 1, {NULL, 0}, 0};
    rrmm_store_t *reader = must_open("store", LIVE);
    for (size_t round = 0; round < 40; round++)
        OK(rr_store_read(reader, RR_READ_WHOLE, read_while_writing, &play));
    CHECK_GE(play.snapshots, 40);
    CHECK(rrmm_store_close(reader) == 0 && rrmm_store_close(play.writer) == 0);
    free(play.at_grant.bytes);
}

static int look_and_fail(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    on_sync = NULL;
    rrmm_store_t *reader = must_open("store", LIVE);
    CHECK(has_text(reader, "key", "old"));
    OK(rrmm_store_backup(reader, "copy"));
    OK(rrmm_store_close(reader));
    return EIO;
}

static void change_is_not_seen_before_it_is_durable(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    put_text(store, "key", "old");
    on_sync = look_and_fail;
    CHECK_EQ(rrmm_store_put(store, "key", "new", 3), EIO);
    OK(rrmm_store_close(store));
    rrmm_store_t *copy = must_open("copy", 0);
    CHECK(has_text(copy, "key", "old"));
    OK(rrmm_store_close(copy));
}

static void plain_block_stays_in_sight_after_growth(void)
{
    void *block, *seen, *again;
    rrmm_store_link_t link;
    rrmm_store_t *store = must_create("store", 64 * KIB, 0), *reader = must_open("store", LIVE);
    CHECK_EQ(rrmm_store_put(reader, "key", "", 0), EROFS);
    OK(rrmm_store_alloc(store, "block", 8, &block));
    OK(rrmm_store_find(reader, "block", &seen, NULL));
    memcpy(block, "shared", sizeof "shared");
    OK(rrmm_store_close(store));
    OK(rrmm_store_grow("store", MIB));
    OK(rrmm_store_follow(reader, MIB / 2, 8, &again));
    CHECK(rrmm_store_link(reader, seen, &link) == 0 &&
          rrmm_store_follow(reader, link, 8, &again) == 0);
    CHECK(strcmp(seen, "shared") == 0 && strcmp(again, "shared") == 0);
    OK(rrmm_store_close(reader));
}

static void copy_is_replaced_only_by_a_whole_one(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    put_text(store, "key", "precious");
    const size_t at = offset_of_text("store", "precious");
    flip("store", at, 1);
    OK(rrmm_store_backup(store, "copy"));
    const image_t good = read_image("copy");
    CHECK(memcmp(good.bytes + at, "precious", 8) == 0);

    CHECK(rrmm_store_backup(store, "store") == EINVAL && rrmm_store_backup(store, ".") == EISDIR);
    CHECK(rrmm_store_backup(store, NULL) == EINVAL &&
          rrmm_store_backup(store, "no/copy") == ENOENT);
    rrmm_store_t *holder = must_open("copy", 0);
    CHECK_EQ(rrmm_store_backup(store, "copy"), EBUSY);
    OK(rrmm_store_close(holder));
    flip("store", at + 20, 2);
    flip("store", at + 40, 4);
    CHECK(rrmm_store_backup(store, "copy") == EBADMSG && file_equals("copy", good));
    OK(rrmm_store_close(store));
    free(good.bytes);
}

int main(void)
{
    for (size_t i = 0; i < ACCOUNTS; i++) {
        snprintf(names[i], sizeof names[i], "account/%zu", i);
        reads[i] =
            (rrmm_store_read_t){.name = names[i], .to = &accounts[i], .capacity = sizeof *accounts};
    }
    RUN(reader_outlives_death_restart_clear_and_growth);
    RUN(reader_is_there_all_the_while);
    RUN(stopped_reader_holds_up_nobody);
    RUN(snapshot_keeps_every_byte_from_every_kind_of_change);
    RUN(change_is_not_seen_before_it_is_durable);
    RUN(plain_block_stays_in_sight_after_growth);
    RUN(copy_is_replaced_only_by_a_whole_one);
    return 0;
}
