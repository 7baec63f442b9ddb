/* rrmm_store_apply and rrmm_store_get_many. kill.c and powercut.c prove batches atomic.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "lib/craft.h"
#include "lib/crashed.h"

#include <pthread.h>

enum {
    MOST = RRMM_STORE_BATCH_MAX,
    REMOVES = RRMM_STORE_CHANGE_REMOVE
};

static char names[MOST + 1][sizeof "item/10000"];
static uint64_t values[MOST + 1];
static rrmm_store_change_t changes[MOST + 1];
static size_t syncs;

static int count_sync(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    syncs++;
    return 0;
}

static int apply_all(rrmm_store_t *store, size_t count, uint64_t round, unsigned flags)
{
    for (size_t i = 0; i < count; i++) {
        snprintf(names[i], sizeof names[i], "item/%hu", (unsigned short)i);
        values[i] = round << 32 | i;
        changes[i] = (rrmm_store_change_t){
            .name = names[i], .data = &values[i], .size = sizeof *values, .flags = flags};
    }
    syncs = 0;
    return rrmm_store_apply(store, changes, count);
}

static void expect_round(rrmm_store_t *store, size_t count, uint64_t round)
{
    for (uint64_t i = 0, found; i < count; i++)
        CHECK(rrmm_store_get(store, names[i], &found, sizeof found, NULL) == 0 &&
              found == (round << 32 | i));
    OK(rrmm_store_check(store, NULL));
}

static void any_batch_takes_two_syncs_at_most_and_keeps_the_version(void)
{
    static const size_t counts[] = {1, 10, 30, 126, 1000, MOST};
    on_sync = count_sync;
    rrmm_store_t *store = must_create("store", 6 * MIB, 0);
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        for (uint64_t round = 1; round <= 3; round++) {
            OK(apply_all(store, counts[i], round, 0));
            CHECK(syncs >= 1 && syncs <= (counts[i] <= 10 ? 1 : 2));
            expect_round(store, counts[i], round);
        }
        const image_t image = read_image("store");
        CHECK_EQ(word_at(image, AT_VERSION), new_version());
        CHECK(apply_all(store, counts[i], 3, 0) == 0 && syncs == 0 && file_equals("store", image));
        free(image.bytes);
        CHECK(apply_all(store, counts[i], 0, REMOVES) == 0 && syncs <= 2);
        CHECK(stats_of(store).objects == 0 && stats_of(store).used == 0);
    }
    CHECK_EQ(apply_all(store, MOST + 1, 1, 0), E2BIG);
    OK(rrmm_store_close(store));
}

static void one_bad_change_spoils_the_batch_and_nothing_else(void)
{
    static const struct {
        rrmm_store_change_t change;
        int error;
    } cases[] = {{{.name = NULL}, EINVAL},
                 {{.name = ""}, EINVAL},
                 {{.name = "x", .size = 1}, EINVAL},
                 {{.name = "x", .flags = 2}, EINVAL},
                 {{.name = "absent", .flags = REMOVES}, ENOENT},
                 {{.name = "block"}, EEXIST},
                 {{.name = "x", .data = "", .size = SIZE_MAX}, ENOSPC},
                 {{.name = "x", .data = "", .size = MIB - KIB}, ENOSPC}};
    void *block;
    rrmm_store_t *store = must_create("store", MIB, 0);
    OK(rrmm_store_alloc(store, "block", 1, &block));
    OK(apply_all(store, 500, 1, 0));
    const image_t before = read_image("store");
    for (size_t i = 0; i < 500; i++)
        values[i]++;
    for (size_t count = 500; count > 0; count /= 100) {
        for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
            changes[count - 1] = cases[i].change;
            CHECK_EQ(rrmm_store_apply(store, changes, count), cases[i].error);
            CHECK(file_equals("store", before));
        }
    }
    CHECK(rrmm_store_apply(store, NULL, 0) == 0 && rrmm_store_apply(store, NULL, 1) == EINVAL);
    CHECK_EQ(rrmm_store_apply(NULL, changes, 1), EINVAL);
    OK(rrmm_store_close(store));
    store = must_open("store", RRMM_STORE_RDONLY);
    CHECK_EQ(rrmm_store_apply(store, changes, 1), EROFS);
    OK(rrmm_store_close(store));
    free(before.bytes);
}

static void scattered_free_space_will_do(void)
{
    static const char filler[200];
    char name[32];
    size_t count = 0;
    rrmm_store_t *store = must_create("store", 256 * KIB, 0);
    do
        snprintf(name, sizeof name, "filler/%zu", count++);
    while (rrmm_store_put(store, name, filler, sizeof filler) == 0);
    CHECK_EQ(apply_all(store, 10, 1, 0), ENOSPC);
    for (size_t i = 0; i + 1 < count; i += 2) {
        snprintf(name, sizeof name, "filler/%zu", i);
        OK(rrmm_store_remove(store, name));
    }
    for (size_t size = 10; size <= 200; size *= 20) {
        OK(apply_all(store, size, size, 0));
        expect_round(store, size, size);
    }
    OK(rrmm_store_close(store));
}

static void replay_of_the_change_before_spares_a_long_batch(void)
{
    char bytes[700];
    fill(bytes, sizeof bytes, 1);
    rrmm_store_t *store = must_create("store", MIB, 0);
    OK(rrmm_store_put(store, "gone", bytes, sizeof bytes / 2));
    OK(rrmm_store_remove(store, "gone")); /* which erases headers where the batch's values go */
    for (size_t i = 0; i < 200; i++)
        changes[i] = (rrmm_store_change_t){.name = names[i], .data = bytes, .size = sizeof bytes};
    crash_at_sync(1);
    OK(rrmm_store_apply(store, changes, 200));
    OK(rrmm_store_close(store));
    write_image("store", snapshot);
    free(snapshot.bytes);
    store = must_open("store", 0);
    CHECK(rrmm_store_check(store, NULL) == 0 && stats_of(store).objects == 200);
    OK(rrmm_store_close(store));
}

/* A power cut finds the log as the batch's last sync left it, and the next body on the disk. */
static void next_change_may_take_what_a_batch_has_freed(void)
{
    const rrmm_store_change_t twice[] = {{.name = "a", .data = "first", .size = 5},
                                         {.name = "a", .data = "again", .size = 5}};
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    OK(rrmm_store_put(store, "b", values, KIB));
    const image_t disk = snapshot = new_image(64 * KIB);
    on_sync = keep_the_last_sync;
    OK(rrmm_store_apply(store, twice, 2));
    on_sync = NULL;
    const size_t freed = offset_of_text("store", "first");
    put_text(store, "b", "later");
    CHECK_EQ(offset_of_text("store", "later"), freed);
    OK(rrmm_store_close(store));
    memcpy(disk.bytes + freed, "later", 5);
    write_image("store", disk);
    free(disk.bytes);
    store = must_open("store", 0);
    CHECK(has_text(store, "a", "again"));
    OK(rrmm_store_close(store));
}

static void each_read_gets_its_own_answer(void)
{
    void *block;
    char text[4][8] = {"", "#"};
    rrmm_store_t *store = must_create("store", MIB, 0);
    put_text(store, "a", "first");
    put_text(store, "bad", "spoilt");
    OK(rrmm_store_alloc(store, "block", 1, &block));
    for (size_t i = 0, at = offset_of_text("store", "spoilt"); i < 3; i++)
        flip("store", at + 20 * i, 1U << i);
    rrmm_store_t *readers[] = {store, must_open("store", LIVE)};
    for (size_t i = 0; i < 2; i++) {
        rrmm_store_read_t reads[] = {{.name = "a", .to = text[0], .capacity = 8},
                                     {.name = "a", .to = text[1], .capacity = 4},
                                     {.name = "absent"},
                                     {.name = "block"},
                                     {.name = "bad", .to = text[2], .capacity = 8},
                                     {.name = NULL},
                                     {.name = "a", .to = text[3], .capacity = 5}};
        const int errors[] = {0, ERANGE, ENOENT, EINVAL, EBADMSG, EINVAL, 0};
        CHECK_EQ(rrmm_store_get_many(readers[i], reads, 7), ERANGE);
        for (size_t j = 0; j < 7; j++)
            CHECK(reads[j].error == errors[j] && reads[j].size == (j < 2 || j == 6 ? 5 : 0));
        CHECK(strcmp(text[0], "first") == 0 && *text[1] == '#' && strcmp(text[3], "first") == 0);
        CHECK(rrmm_store_get_many(readers[i], NULL, 0) == 0 &&
              rrmm_store_get_many(readers[i], NULL, 1) == EINVAL);
    }
    CHECK(rrmm_store_close(readers[1]) == 0 && rrmm_store_close(store) == 0);
}

static void *write_rounds(void *store)
{
    for (uint64_t round = 2; round <= 20000; round++)
        OK(apply_all(store, 3, round, 0));
    return NULL;
}

static void reads_of_one_moment_agree_among_threads(void)
{
    pthread_t writer;
    uint64_t found[3] = {0};
    rrmm_store_read_t reads[] = {{.name = "item/0", .to = found, .capacity = 8},
                                 {.name = "item/1", .to = found + 1, .capacity = 8},
                                 {.name = "item/2", .to = found + 2, .capacity = 8}};
    rrmm_store_t *store = must_create("store", 64 * KIB, RRMM_STORE_NOSYNC);
    OK(apply_all(store, 3, 1, 0));
    OK(pthread_create(&writer, NULL, write_rounds, store));
    while (found[0] >> 32 != 20000) {
        OK(rrmm_store_get_many(store, reads, 3));
        CHECK(found[1] == found[0] + 1 && found[2] == found[0] + 2);
    }
    OK(pthread_join(writer, NULL));
    OK(rrmm_store_close(store));
}

int main(void)
{
    RUN_IN_BOTH_FORMATS(any_batch_takes_two_syncs_at_most_and_keeps_the_version);
    RUN_IN_BOTH_FORMATS(one_bad_change_spoils_the_batch_and_nothing_else);
    RUN_IN_BOTH_FORMATS(scattered_free_space_will_do);
    RUN_IN_BOTH_FORMATS(replay_of_the_change_before_spares_a_long_batch);
    RUN_IN_BOTH_FORMATS(next_change_may_take_what_a_batch_has_freed);
    RUN_IN_BOTH_FORMATS(each_read_gets_its_own_answer);
    RUN_IN_BOTH_FORMATS(reads_of_one_moment_agree_among_threads);
    return 0;
}
