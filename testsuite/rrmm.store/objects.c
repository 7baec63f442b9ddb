/* What each call of <rrmm/store.h> promises, through the shared library.
 * test-link: shared */
#include "lib/model.h"

#include <pthread.h>
#include <stdatomic.h>

enum {
    QUICK = RRMM_STORE_NOSYNC
};

static void new_store_is_empty_and_private(void)
{
    const mode_t masks[] = {0, 0277};
    for (size_t i = 0; i < 2; i++) {
        const mode_t old = umask(masks[i]);
        rrmm_store_t *store = must_create("store", 50001, 0);
        umask(old);
        CHECK(matches(store, &(model_t){0}));
        CHECK(stats_of(store).size == 50001 && stats_of(store).used == 0);
        put_text(store, "key", "durable");
        OK(rrmm_store_close(store));
        struct stat status;
        OK(stat("store", &status));
        CHECK(status.st_size == 50001 && (status.st_mode & 0777) == 0600);
    }
    rrmm_store_t *store;
    OK(rrmm_store_open(&store, "store", 1, RRMM_STORE_CREATE));
    CHECK(has_text(store, "key", "durable") && stats_of(store).size == 50001);
    OK(rrmm_store_close(store));
}

static void bad_arguments_are_refused(void)
{
    rrmm_store_t *store = NULL;
    void *block;
    CHECK_EQ(rrmm_store_open(NULL, "none", MIB, RRMM_STORE_CREATE), EINVAL);
    CHECK_EQ(try_open(NULL, 0), EINVAL);
    CHECK_EQ(try_open("none", 1 << 4), EINVAL);
    CHECK_EQ(try_open("none", RRMM_STORE_LIVE), EINVAL);
    CHECK_EQ(try_open("none", RRMM_STORE_CREATE | RRMM_STORE_RDONLY), EINVAL);
    CHECK_EQ(try_open("none", 0), ENOENT);
    CHECK_EQ(try_open("", RRMM_STORE_CREATE), ENOENT);
    CHECK_EQ(try_open("none/store", RRMM_STORE_CREATE), ENOENT);
    CHECK_EQ(rrmm_store_open(&store, "none", RRMM_STORE_SIZE_MIN - 1, RRMM_STORE_CREATE), EINVAL);
    CHECK_EQ(rrmm_store_open(&store, "none", SIZE_MAX, RRMM_STORE_CREATE), EFBIG);
    CHECK(access("none", F_OK) != 0);

    store = must_create("store", RRMM_STORE_SIZE_MIN, QUICK);
    CHECK_EQ(rrmm_store_put(NULL, "a", "", 0), EINVAL);
    CHECK_EQ(rrmm_store_put(store, NULL, "", 0), EINVAL);
    CHECK_EQ(rrmm_store_put(store, "", "", 0), EINVAL);
    CHECK_EQ(rrmm_store_put(store, "a", NULL, 1), EINVAL);
    CHECK_EQ(rrmm_store_put(store, "a", "", SIZE_MAX), ENOSPC);
    CHECK_EQ(rrmm_store_get(store, "a", NULL, 1, NULL), EINVAL);
    CHECK_EQ(rrmm_store_alloc(store, "a", 1, NULL), EINVAL);
    CHECK_EQ(rrmm_store_alloc(store, "a", SIZE_MAX, &block), ENOSPC);
    CHECK_EQ(rrmm_store_rename(store, "a", NULL), EINVAL);
    CHECK_EQ(rrmm_store_list(store, NULL, NULL), EINVAL);
    CHECK_EQ(rrmm_store_stats(store, NULL), EINVAL);
    CHECK(rrmm_store_sync(NULL) == EINVAL && rrmm_store_clear(NULL) == EINVAL);
    CHECK(rrmm_store_check(NULL, NULL) == EINVAL && rrmm_store_grow(NULL, MIB) == EINVAL);
    CHECK_EQ(stats_of(store).used, 0);
    OK(rrmm_store_close(store));
}

static void names_are_any_bytes_up_to_the_limit(void)
{
    rrmm_store_t *store = must_create("store", MIB, QUICK);
    char name[RRMM_STORE_NAME_MAX + 2] = "";
    for (int pass = 0; pass < 2; pass++) {
        memset(name, 0, sizeof name);
        for (size_t length = 1; length <= RRMM_STORE_NAME_MAX; length++) {
            name[length - 1] = (char)length;
            if (pass == 0)
                put_text(store, name, name);
            CHECK(has_text(store, name, name));
        }
    }
    name[RRMM_STORE_NAME_MAX] = 'x';
    CHECK_EQ(rrmm_store_put(store, name, "", 0), ENAMETOOLONG);
    CHECK_EQ(rrmm_store_rename(store, "\1", name), ENAMETOOLONG);
    OK(rrmm_store_check(store, NULL));
    OK(rrmm_store_close(store));
}

static void small_buffer_gives_erange_and_the_size(void)
{
    rrmm_store_t *store = must_create("store", MIB, QUICK);
    uint8_t value[300], found[sizeof value + 1];
    for (size_t size = 0, told = 0; size <= sizeof value; size++) {
        fill(value, size, size + 1);
        OK(rrmm_store_put(store, "v", size != 0 ? value : NULL, size));
        memset(found, '#', sizeof found);
        if (size != 0)
            CHECK(rrmm_store_get(store, "v", found, size - 1, &told) == ERANGE && told == size);
        CHECK_EQ(found[0], '#');
        OK(rrmm_store_get(store, "v", found, sizeof found, &told));
        CHECK(told == size && memcmp(found, value, size) == 0 && found[size] == '#');
    }
    OK(rrmm_store_close(store));
}

static void random_steps_agree_with_a_model(void)
{
    model_t model = {0};
    uint64_t random = 1;
    rrmm_store_t *store = must_create("store", 32 * KIB, QUICK);
    for (size_t i = 0; i < rounds(4000); i++) {
        churn(store, &model, &random, 5, 12 * KIB);
        CHECK(matches(store, &model));
        OK(rrmm_store_check(store, NULL));
        if (i % 100 == 0) {
            OK(rrmm_store_close(store));
            store = must_open("store", QUICK);
        }
    }
    OK(rrmm_store_close(store));
}

static size_t largest_block(rrmm_store_t *store)
{
    size_t fits = 0;
    void *block;
    for (size_t step = MIB; step != 0; step /= 2) {
        if (rrmm_store_alloc(store, "largest", fits + step, &block) == 0) {
            OK(rrmm_store_remove(store, "largest"));
            fits += step;
        }
    }
    return fits;
}

static const char *numbered(size_t number)
{
    static char name[sizeof "n-18446744073709551615"];
    snprintf(name, sizeof name, "n-%06zu", number);
    return name;
}

static size_t fill_store(rrmm_store_t *store, size_t count)
{
    int error;
    while ((error = rrmm_store_put(store, numbered(count), &count, sizeof count)) == 0)
        count++;
    CHECK_EQ(error, ENOSPC);
    return count;
}

static void freed_space_coalesces(void)
{
    rrmm_store_t *store = must_create("store", MIB, QUICK);
    const size_t largest = largest_block(store);
    CHECK_GE(largest, MIB - MIB / 64 - 11 * KIB);
    const size_t count = fill_store(store, 0);
    CHECK_GE(count, 6000);
    for (size_t i = 0; i < 2 * count; i += 2)
        OK(rrmm_store_remove(store, numbered(i < count ? i : (i - count) / 2 * 2 + 1)));
    CHECK_EQ(largest_block(store), largest);
    OK(rrmm_store_close(store));
    store = must_open("store", QUICK);
    CHECK_EQ(largest_block(store), largest);
    CHECK_EQ(fill_store(store, 0), count);
    OK(rrmm_store_clear(store));
    CHECK_EQ(largest_block(store), largest);
    OK(rrmm_store_close(store));
}

static void full_store_keeps_the_old_value(void)
{
    rrmm_store_t *store = must_create("store", RRMM_STORE_SIZE_MIN, QUICK);
    put_text(store, "key", "old");
    fill_store(store, 0);
    const image_t before = read_image("store");
    CHECK_EQ(rrmm_store_put(store, "key", before.bytes, 200), ENOSPC);
    CHECK_EQ(rrmm_store_rename(store, "key", name_of(0)), ENOSPC);
    CHECK(file_equals("store", before) && has_text(store, "key", "old"));
    OK(rrmm_store_rename(store, "key", "yek"));
    OK(rrmm_store_rename(store, "yek", numbered(0)));
    CHECK(has_text(store, numbered(0), "old"));
    OK(rrmm_store_close(store));
    free(before.bytes);
}

static void kinds_stay_apart_and_blocks_stay_put(void)
{
    rrmm_store_t *store = must_create("store", MIB, QUICK);
    void *block, *found;
    OK(rrmm_store_alloc(store, "block", 1000, &block));
    CHECK((uintptr_t)block % 16 == 0 && is_filled(block, 1000, 0));
    fill(block, 1000, 7);
    put_text(store, "value", "text");
    CHECK_EQ(rrmm_store_get(store, "block", NULL, 0, NULL), EINVAL);
    CHECK_EQ(rrmm_store_find(store, "value", &found, NULL), EINVAL);
    OK(rrmm_store_rename(store, "block", name_of(0)));
    fill_store(store, 0);
    OK(rrmm_store_scrub(store, NULL));
    OK(rrmm_store_find(store, name_of(0), &found, NULL));
    CHECK(found == block && is_filled(block, 1000, 7));
    OK(rrmm_store_close(store));
}

static void links_hold_in_a_copy_and_after_growth(void)
{
    rrmm_store_t *store = must_create("store", 20 * KIB, QUICK);
    void *head, *tail, *found;
    OK(rrmm_store_alloc(store, "head", sizeof(rrmm_store_link_t), &head));
    OK(rrmm_store_alloc(store, "tail", 16, &tail));
    memcpy(tail, "the tail", sizeof "the tail");
    OK(rrmm_store_link(store, (char *)tail + 4, head));
    rrmm_store_link_t link = 1;
    CHECK_EQ(rrmm_store_link(store, &link, &link), ERANGE);
    CHECK_EQ(rrmm_store_follow(store, link, 1, &found), ERANGE);
    CHECK_EQ(rrmm_store_follow(store, *(rrmm_store_link_t *)head, SIZE_MAX, &found), ERANGE);
    CHECK(rrmm_store_link(store, NULL, &link) == 0 && link == 0);
    CHECK(rrmm_store_follow(store, 0, 1, &found) == 0 && found == NULL);
    put_text(store, "key", "both");

    copy_file("store", "copy");
    CHECK_EQ(rrmm_store_grow("store", MIB), EBUSY);
    OK(rrmm_store_grow("copy", MIB));
    rrmm_store_t *copy = must_open("copy", QUICK);
    OK(rrmm_store_find(copy, "head", &head, NULL));
    OK(rrmm_store_follow(copy, *(rrmm_store_link_t *)head, sizeof "tail", &found));
    CHECK(found != (char *)tail + 4 && strcmp(found, "tail") == 0);
    put_text(copy, "key", "copy");
    CHECK(has_text(store, "key", "both") && has_text(copy, "key", "copy"));
    OK(rrmm_store_close(copy));
    OK(rrmm_store_close(store));
}

static void growth_keeps_every_object(void)
{
    static const size_t sizes[] = {16 * KIB, 16 * KIB + 1, 17 * KIB, 100000, MIB};
    size_t count = 0;
    OK(rrmm_store_close(must_create("store", sizes[0], QUICK)));
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        OK(rrmm_store_grow("store", sizes[i]));
        rrmm_store_t *store = must_open("store", QUICK);
        count = fill_store(store, count);
        const rrmm_store_stats_t stats = stats_of(store);
        CHECK(stats.size == sizes[i] && stats.objects == count &&
              stats.capacity - stats.used < 256);
        for (size_t j = 0, found; j < count; j++)
            CHECK(rrmm_store_get(store, numbered(j), &found, sizeof found, NULL) == 0 &&
                  found == j);
        OK(rrmm_store_check(store, NULL));
        OK(rrmm_store_close(store));
    }
    CHECK_GE(count, 6000);
    CHECK_EQ(rrmm_store_grow("store", MIB - 1), EINVAL);
}

static size_t listed;

static int remove_in_order(void *store, const rrmm_store_entry_t *entry)
{
    CHECK(strcmp(entry->name, numbered(listed)) == 0);
    CHECK(entry->kind == RRMM_STORE_VALUE && entry->size == sizeof(size_t));
    OK(rrmm_store_remove(store, entry->name));
    return ++listed == 10 ? -7 : 0;
}

static void listing_is_sorted_and_lets_the_store_change(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, QUICK);
    const size_t count = fill_store(store, 0);
    CHECK(rrmm_store_list(store, remove_in_order, store) == -7 && listed == 10);
    CHECK(rrmm_store_list(store, remove_in_order, store) == 0 && listed == count);
    OK(rrmm_store_list(store, remove_in_order, store));
    OK(rrmm_store_close(store));
}

static void reader_changes_nothing(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, QUICK);
    put_text(store, "key", "text");
    copy_file("store", "copy");
    OK(rrmm_store_close(store));
    const image_t before = read_image("copy");
    OK(chmod("copy", S_IRUSR));
    store = must_open("copy", RRMM_STORE_RDONLY);
    void *block;
    CHECK_EQ(rrmm_store_put(store, "key", "", 0), EROFS);
    CHECK_EQ(rrmm_store_alloc(store, "block", 1, &block), EROFS);
    CHECK_EQ(rrmm_store_rename(store, "key", "other"), EROFS);
    CHECK_EQ(rrmm_store_remove(store, "key"), EROFS);
    CHECK(rrmm_store_clear(store) == EROFS && rrmm_store_scrub(store, NULL) == EROFS);
    CHECK(rrmm_store_sync(store) == 0 && has_text(store, "key", "text"));
    OK(rrmm_store_close(store));
    CHECK(file_equals("copy", before));
    free(before.bytes);
}

/* Every thread has the same few names, and a value's size says what it must hold. */
static void *share(void *store)
{
    static _Atomic unsigned seeds;
    uint64_t random = ++seeds;
    for (size_t i = 0; i < rounds(20000); i++) {
        uint8_t value[500];
        const char *name = &"abcd"[random_below(&random, 4)];
        size_t size = 1 + random_below(&random, sizeof value);
        const size_t choice = random_below(&random, 1000);
        int error;
        fill(value, size, size);
        if (choice < 2)
            error = choice == 0 ? rrmm_store_clear(store) : rrmm_store_scrub(store, NULL);
        else if (choice < 100)
            error =
                choice < 50 ? rrmm_store_remove(store, name) : rrmm_store_rename(store, name, "d");
        else if (choice < 400)
            error = rrmm_store_put(store, name, value, size);
        else
            error = rrmm_store_get(store, name, value, sizeof value, &size);
        CHECK((error == 0 || error == ENOENT) && is_filled(value, size, size));
    }
    return NULL;
}

static void threads_share_a_store(void)
{
    pthread_t threads[4];
    rrmm_store_t *store = must_create("store", 32 * KIB, QUICK);
    for (size_t i = 0; i < 4; i++)
        OK(pthread_create(&threads[i], NULL, share, store));
    for (size_t i = 0; i < 4; i++)
        OK(pthread_join(threads[i], NULL));
    OK(rrmm_store_check(store, NULL));
    CHECK_EQ(stats_of(store).corrected, 0);
    OK(rrmm_store_close(store));
}

int main(void)
{
    RUN(new_store_is_empty_and_private);
    RUN(bad_arguments_are_refused);
    RUN(names_are_any_bytes_up_to_the_limit);
    RUN(small_buffer_gives_erange_and_the_size);
    RUN(random_steps_agree_with_a_model);
    RUN(freed_space_coalesces);
    RUN(full_store_keeps_the_old_value);
    RUN(kinds_stay_apart_and_blocks_stay_put);
    RUN(links_hold_in_a_copy_and_after_growth);
    RUN(growth_keeps_every_object);
    RUN(listing_is_sorted_and_lets_the_store_change);
    RUN(reader_changes_nothing);
    RUN(threads_share_a_store);
    return 0;
}
