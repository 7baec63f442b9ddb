/* Files that are truncated, foreign, newer or damaged, and the kept file of each version.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "lib/craft.h"
#include "lib/crashed.h"

#include <limits.h>

/* Three flips, which no word or line is ever misread through. */
enum {
    WRECK = 0x15
};

static void expect_refusal(image_t image, int error)
{
    write_image("store", image);
    const struct timespec long_ago[2] = {{1, 0}, {1, 0}};
    OK(utimensat(AT_FDCWD, "store", long_ago, 0));
    CHECK_EQ(try_open("store", RRMM_STORE_RDONLY), error);
    CHECK_EQ(try_open("store", RRMM_STORE_CREATE), error);
    CHECK_EQ(rrmm_store_grow("store", MIB), error);
    struct stat status;
    CHECK(stat("store", &status) == 0 && status.st_mtime == 1 && file_equals("store", image));
}

static void truncated_file_is_refused(void)
{
    model_t model;
    image_t image = busy_image(&model, false);
    for (image.size--; image.size > 0; image.size -= image.size > 100 ? 97 : 1)
        expect_refusal(image, ENODATA);
    expect_refusal(image, ENODATA);
    free(image.bytes);
}

static void foreign_file_is_refused(void)
{
    image_t image = new_image(64 * KIB);
    for (uint64_t seed = 0; seed < 3; seed++) {
        fill(image.bytes, image.size, seed);
        expect_refusal(image, EMEDIUMTYPE);
        expect_refusal((image_t){image.bytes, 5}, EMEDIUMTYPE);
    }
    OK(mkfifo("fifo", S_IRWXU));
    CHECK(try_open("fifo", RRMM_STORE_RDONLY) == EMEDIUMTYPE && try_open("fifo", 0) == EMEDIUMTYPE);
    CHECK(try_open(".", RRMM_STORE_RDONLY) == EISDIR && try_open(".", 0) == EISDIR);
    free(image.bytes);
}

static void newer_file_is_refused(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    set_word(image, AT_VERSION, 4);
    memset(image.bytes + AT_SIZE, 0xAA, image.size - AT_SIZE);
    expect_refusal(image, ENOTSUP);
    free(image.bytes);
}

/* Each way of opening gives the same objects and the same report, and a scrub then ends it. */
static rrmm_store_report_t open_damaged(image_t image, const outlook_t *outlook)
{
    static const unsigned ways[] = {RRMM_STORE_RDONLY, LIVE, 0};
    rrmm_store_report_t report, first = {0};
    write_image("store", image);
    for (size_t i = 0; i < 3; i++) {
        CHECK(file_equals("store", image));
        rrmm_store_t *store = must_open("store", ways[i]);
        const int error = (ways[i] != 0 ? rrmm_store_check : rrmm_store_scrub)(store, &report);
        first = i == 0 ? report : first;
        CHECK(report.lost == 0 && report.change_lost == first.change_lost);
        CHECK_EQ(error, report.change_lost ? EBADMSG : 0);
        CHECK(matches(store, &outlook->after) ||
              (report.change_lost && matches(store, &outlook->before)));
        if (ways[i] == 0)
            OK(rrmm_store_check(store, NULL));
        OK(rrmm_store_close(store));
    }
    return report;
}

static outlook_t last_step_of(const model_t *model)
{
    outlook_t outlook = certainly(model);
    outlook.before.objects[6] = (object_t){RRMM_STORE_VALUE, 65, 6, false};
    return outlook;
}

static void no_word_of_the_header_refuses_an_open(void)
{
    for (int closed = 0; closed <= 1; closed++) {
        model_t model;
        const image_t image = busy_image(&model, closed);
        const outlook_t outlook = closed ? certainly(&model) : last_step_of(&model);
        for (size_t at = 0; at < AT_LOG; at += 8) {
            image.bytes[at] ^= WRECK;
            const rrmm_store_report_t report = open_damaged(image, &outlook);
            CHECK(report.corrected != 0);
            CHECK_EQ(report.change_lost,
                     at == AT_STATE || (at == AT_SEED && !closed && new_version() == 1));
            image.bytes[at] ^= WRECK;
        }
        free(image.bytes);
    }
}

static void nonsense_in_the_header_is_refused(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    set_word(image, AT_TASK, 99);
    expect_refusal(image, EBADMSG);
    set_word(image, AT_TASK, 0);
    image.bytes[AT_SIZE] ^= WRECK;
    image.bytes[AT_HEAP + 16] ^= WRECK; /* the only other word that knows the size */
    expect_refusal(image, EBADMSG);
    free(image.bytes);
}

static void damaged_newest_record_is_not_taken_for_torn(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    const outlook_t outlook = last_step_of(&model);
    const uint64_t slot = slot_at(word_at(image, AT_STATE) / 2 + 1);
    for (uint64_t at = slot; at < slot + 80; at += 8) {
        image.bytes[at] ^= WRECK;
        CHECK(open_damaged(image, &outlook).change_lost);
        image.bytes[at] ^= WRECK;
    }
    free(image.bytes);
}

static void dead_words_of_the_log_cost_nothing(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    const outlook_t outlook = certainly(&model);
    for (uint64_t at = 0; at < 2 * 64; at += 8) {
        image.bytes[slot_at(at / 64) + at % 64] ^= WRECK;
        const rrmm_store_report_t report = open_damaged(image, &outlook);
        CHECK(report.corrected == 1 && !report.change_lost && !report.rebuilt);
        image.bytes[slot_at(at / 64) + at % 64] ^= WRECK;
    }
    free(image.bytes);
}

static void scrub_restores_header_and_log_under_a_writer(void)
{
    rrmm_store_t *store = must_create("open", RRMM_STORE_SIZE_MIN, 0);
    put_text(store, "key", "text");
    for (size_t at = 0; at < AT_HEAP; at += 8)
        flip("open", at, WRECK);
    CHECK_EQ(rrmm_store_check(store, NULL), EBADMSG);
    OK(rrmm_store_scrub(store, NULL));
    copy_file("open", "store");
    OK(rrmm_store_close(store));
    store = must_open("store", RRMM_STORE_RDONLY);
    rrmm_store_report_t report;
    CHECK(rrmm_store_check(store, &report) == 0 && report.corrected == 0);
    CHECK(has_text(store, "key", "text"));
    OK(rrmm_store_close(store));
}

static void damaged_value_spoils_nothing_else(void)
{
    rrmm_store_t *store = must_create("open", RRMM_STORE_SIZE_MIN, 0);
    put_text(store, "good", "sound");
    put_text(store, "bad", "spoilt");
    flip("open", offset_of_text("open", "sound"), 1);
    const size_t at = offset_of_text("open", "spoilt");
    for (size_t i = 0; i < 3; i++)
        flip("open", at + 20 * i, 1U << i);
    /* The put is known to be committed, so this must not pass for a torn write. */
    copy_file("open", "store");
    OK(rrmm_store_close(store));

    store = must_open("store", 0);
    char found[6] = "######";
    rrmm_store_report_t report;
    CHECK_EQ(rrmm_store_get(store, "bad", found, sizeof found, NULL), EBADMSG);
    CHECK(is_filled(found, sizeof found, 0) && stats_of(store).uncorrectable == 1);
    CHECK_EQ(rrmm_store_scrub(store, &report), EBADMSG);
    CHECK(report.corrected == 1 && report.uncorrectable == 1 && has_text(store, "good", "sound"));
    OK(rrmm_store_close(store));
    CHECK_EQ(rrmm_store_grow("store", MIB), EBADMSG);
    store = must_open("store", 0);
    put_text(store, "bad", "healed");
    OK(rrmm_store_check(store, NULL));
    OK(rrmm_store_close(store));
}

/* The check must notice, and a scrub or a clear must make the bookkeeping sound. */
static void expect_damage(image_t image, uint64_t at, uint64_t payload)
{
    const uint64_t old = word_at(image, at);
    set_word(image, at, payload);
    write_image("store", image);
    set_word(image, at, old);
    rrmm_store_t *store = must_open("store", 0);
    CHECK_EQ(rrmm_store_check(store, NULL), EBADMSG);
    rrmm_store_report_t report;
    copy_file("store", "copy");
    rrmm_store_t *copy = must_open("copy", 0);
    rrmm_store_scrub(copy, &report);
    CHECK(report.rebuilt);
    rrmm_store_scrub(copy, &report);
    CHECK(!report.rebuilt);
    OK(rrmm_store_close(copy));
    OK(rrmm_store_clear(store));
    judge(store, &(outlook_t){0});
    OK(rrmm_store_close(store));
}

static void check_sees_valid_words_that_make_no_sense(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    const uint64_t entry = entry_at(image, name_of(6)), data = data_at(image, name_of(6));
    expect_damage(image, bucket_at(image, name_of(6)), 0);            /* a leak */
    expect_damage(image, entry + 8, entry);                           /* a loop */
    expect_damage(image, entry + 16, data_at(image, name_of(0)) + 1); /* a shared block */
    expect_damage(image, entry + 16, data + 2);                       /* the wrong kind */
    expect_damage(image, entry + 24, word_at(image, entry + 24) + 1); /* the wrong name */
    expect_damage(image, data_at(image, name_of(3)) + 8, 100);        /* too large for its block */
    expect_damage(image, data + 8, PAYLOAD_LIMIT - 1);                /* and for the file */
    expect_damage(image, AT_OBJECTS, word_at(image, AT_OBJECTS) + 1);
    expect_damage(image, AT_HEAP + 120, 0); /* the bytes in use */
    free(image.bytes);
}

static void wiped_sector_is_never_misread(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    for (size_t at = AT_HEAP; at < image.size; at += 128) {
        write_image("store", image);
        const image_t wiped = read_image("store");
        memset(wiped.bytes + at, at % 256 ? 0 : 0xFF, 128);
        write_image("store", wiped);
        free(wiped.bytes);
        rrmm_store_t *store = must_open("store", RRMM_STORE_RDONLY);
        for (size_t i = 0; i < NAMES; i++) {
            char found[KIB];
            if (model.objects[i].kind == RRMM_STORE_VALUE &&
                !holds_object(store, name_of(i), &model.objects[i]))
                CHECK_EQ(rrmm_store_get(store, name_of(i), found, sizeof found, NULL), EBADMSG);
        }
        OK(rrmm_store_close(store));
    }
    free(image.bytes);
}

static void change_numbers_wrap_round(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    const uint64_t start = PAYLOAD_LIMIT / 2 - 4;
    set_word(image, AT_STATE, start << 1 | 1);
    write_image("open", image);
    free(image.bytes);
    rrmm_store_t *store = must_open("open", 0);
    OK(rrmm_store_sync(store));
    for (uint64_t i = 1; i <= 8; i++) {
        const step_t step = {PUT, 5, 0, 50, i};
        crash_at_sync(1);
        CHECK(step_model(&model, step) == 0 && step_store(store, step) == 0);
        CHECK_EQ(word_at(snapshot, slot_at(start + i)), (start + i) % (PAYLOAD_LIMIT / 2));
        write_image("store", snapshot);
        free(snapshot.bytes);
        rrmm_store_t *crashed = must_open("store", 0);
        CHECK(matches(crashed, &model));
        OK(rrmm_store_close(crashed));
    }
    OK(rrmm_store_close(store));
}

static image_t kept_image(unsigned version)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/testsuite/rrmm.store/version%u.store", getenv("top_srcdir"),
             version);
    const image_t image = read_image(path);
    CHECK(memcmp(image.bytes, "\x89RRMMST\n", 8) == 0 && word_at(image, AT_VERSION) == version);
    return image;
}

/* version1.store is busy_image(&model, false) as release 1.0 wrote it on x86-64, and version3.store
 * the same from release 1.2. Neither those files nor the steps of busy_image may ever change. */
static void use_kept_file(unsigned version)
{
    model_t model;
    free(busy_image(&model, true).bytes);
    image_t image = kept_image(version);
    write_image("store", image);
    seal_record(image, slot_at(0));
    seal_record(image, slot_at(1));
    CHECK(file_equals("store", image));
    free(image.bytes);

    rrmm_store_t *store = must_open("store", RRMM_STORE_RDONLY);
    expect_state(store, &model);
    OK(rrmm_store_close(store));
    OK(rrmm_store_grow("store", 32 * KIB));
    store = must_open("store", 0);
    CHECK(matches(store, &model));
    churn(store, &model, &(uint64_t){1}, 30, KIB);
    expect_state(store, &model);
    OK(rrmm_store_close(store));
    image = read_image("store");
    CHECK_EQ(word_at(image, AT_VERSION), version);
    free(image.bytes);
}

static void kept_version_1_file_opens(void)
{
    use_kept_file(1);
}

static void kept_version_3_file_opens(void)
{
    use_kept_file(3);
}

/* As rrmm-store(5) gives them, for a line of zeros. */
static void labels_and_check_words_are_as_specified(void)
{
    rrmm_store_t *store = must_create("store", RRMM_STORE_SIZE_MIN, 0);
    OK(rrmm_store_put(store, "key", (char[64]){0}, 64));
    OK(rrmm_store_close(store));
    const image_t image = read_image("store");
    const uint64_t data = data_at(image, "key");
    const uint64_t owner = new_version() == 3 ? key_of(image, "key") / 1024 * 1024 : 0;
    CHECK_EQ(word_at(image, data), owner + 256);
    CHECK_EQ(raw_at(image, data + 16 + 64) ^ salt_at(image, data + 16), UINT64_C(0x03C8EB67) << 32);
    free(image.bytes);
}

/* version2.store is that of version 1, grown to 64 KiB and then left by a kill in this batch, which
 * is committed and not in place. It is never made again either. */
static void kept_version_2_file_opens(void)
{
    model_t model;
    free(busy_image(&model, true).bytes);
    OK(step_model(&model, (step_t){BATCH, 5, LONG_BATCH, 12, 2}));
    const image_t image = kept_image(2);
    const outlook_t outlook = certainly(&model);
    CHECK_EQ(open_damaged(image, &outlook).corrected, 0);
    free(image.bytes);
    const image_t recovered = read_image("store");
    CHECK_EQ(word_at(recovered, AT_VERSION), 1);
    free(recovered.bytes);
}

int main(void)
{
    RUN_IN_BOTH_FORMATS(truncated_file_is_refused);
    RUN(foreign_file_is_refused);
    RUN(newer_file_is_refused);
    RUN_IN_BOTH_FORMATS(no_word_of_the_header_refuses_an_open);
    RUN_IN_BOTH_FORMATS(nonsense_in_the_header_is_refused);
    RUN_IN_BOTH_FORMATS(damaged_newest_record_is_not_taken_for_torn);
    RUN_IN_BOTH_FORMATS(dead_words_of_the_log_cost_nothing);
    RUN_IN_BOTH_FORMATS(scrub_restores_header_and_log_under_a_writer);
    RUN_IN_BOTH_FORMATS(damaged_value_spoils_nothing_else);
    RUN_IN_BOTH_FORMATS(check_sees_valid_words_that_make_no_sense);
    RUN_IN_BOTH_FORMATS(wiped_sector_is_never_misread);
    RUN_IN_BOTH_FORMATS(change_numbers_wrap_round);
    RUN(kept_version_1_file_opens);
    RUN(kept_version_2_file_opens);
    RUN(kept_version_3_file_opens);
    RUN_IN_BOTH_FORMATS(labels_and_check_words_are_as_specified);
    return 0;
}
