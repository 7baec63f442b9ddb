/* Moves stores up to the newest format: whole, or not at all.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/craft.h"
#include "lib/model.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"

#include <signal.h>

enum {
    SIZE = 64 * KIB,
    MODE = 0640
};

static model_t model;
static uint64_t random_state = 1;

static void make_old_store(size_t size)
{
    on_create = remove_salt;
    rrmm_store_t *store = must_create("store", size, 0);
    model = (model_t){0};
    churn(store, &model, &random_state, 60, 4 * KIB);
    OK(rrmm_store_close(store));
}

static void expect_version(uint64_t version)
{
    rrmm_store_t *store = must_open("store", 0);
    rrmm_store_report_t report;
    CHECK_EQ(stats_of(store).version, version);
    CHECK(rrmm_store_check(store, &report) == 0 && report.corrected == 0);
    CHECK(matches(store, &model));
    churn(store, &model, &random_state, 20, 4 * KIB);
    expect_state(store, &model);
    OK(rrmm_store_close(store));
}

static void every_object_comes_along(void)
{
    for (size_t round = 0; round < 40; round++) {
        make_old_store(SIZE + 100 * round);
        expect_version(1);
        OK(rrmm_store_upgrade("store"));
        expect_version(3);
    }
    const image_t before = read_image("store");
    OK(rrmm_store_upgrade("store"));
    CHECK(file_equals("store", before));
    free(before.bytes);
}

static void links_mode_and_symbolic_link_stay(void)
{
    void *block, *followed;
    rrmm_store_link_t link;
    struct stat status;
    make_old_store(SIZE);
    rrmm_store_t *store = must_open("store", 0), *reader = must_open("store", LIVE);
    OK(rrmm_store_alloc(store, "block", 100, &block));
    OK(rrmm_store_link(store, block, &link));
    OK(rrmm_store_close(store));
    CHECK(chmod("store", MODE) == 0 && symlink("store", "alias") == 0);
    OK(rrmm_store_upgrade("alias"));
    CHECK_EQ(rrmm_store_find(reader, "block", NULL, NULL), ESTALE);
    CHECK(stat("store", &status) == 0 && status.st_mode == (S_IFREG | MODE));
    store = must_open("store", 0);
    OK(rrmm_store_find(store, "block", &block, NULL));
    OK(rrmm_store_follow(store, link, 100, &followed));
    CHECK(followed == block && stats_of(store).version == 3);
    CHECK(rrmm_store_close(store) == 0 && rrmm_store_close(reader) == 0);
}

static size_t syncs_left;
static bool kills;

static int stop_at_sync(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    if (syncs_left-- != 0)
        return 0;
    if (kills)
        raise(SIGKILL);
    return EIO;
}

static void a_kill_or_a_failed_sync_leaves_the_old_store(void)
{
    for (size_t round = 0, stops = 0; stops == round; round++) {
        make_old_store(SIZE);
        const pid_t child = fork();
        if (child == 0) {
            syncs_left = round / 2;
            kills = round % 2 != 0;
            on_sync = stop_at_sync;
            _exit(rrmm_store_upgrade("store"));
        }
        const int status = wait_for(child);
        if (status == 0)
            CHECK_GE(round, 4);
        else if (round % 2 != 0)
            CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
        else
            CHECK(WIFEXITED(status) && WEXITSTATUS(status) == EIO);
        expect_version(status == 0 ? 3 : 1);
        stops += status != 0;
    }
}

static int rename_meanwhile(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    on_sync = NULL;
    return rename("other", "store");
}

static void a_file_that_came_meanwhile_is_spared(void)
{
    const image_t other = new_image(KIB);
    make_old_store(SIZE);
    write_image("other", other);
    on_sync = rename_meanwhile;
    CHECK_EQ(rrmm_store_upgrade("store"), ESTALE);
    CHECK(file_equals("store", other));
    free(other.bytes);
}

static void expect_refusal(int error)
{
    const image_t before = read_image("store");
    const size_t files = files_here();
    CHECK_EQ(rrmm_store_upgrade("store"), error);
    CHECK(file_equals("store", before) && files_here() == files);
    free(before.bytes);
}

static void what_cannot_move_up_stays_as_it_is(void)
{
    CHECK_EQ(rrmm_store_upgrade(NULL), EINVAL);
    CHECK_EQ(rrmm_store_upgrade("missing"), ENOENT);
    make_old_store(SIZE);
    rrmm_store_t *store = must_open("store", 0);
    put_text(store, "key", "some text");
    expect_refusal(EBUSY);
    OK(rrmm_store_close(store));
    OK(link("store", "second"));
    expect_refusal(EMLINK);
    OK(unlink("second"));

    char path[64];
    const int fd = open("store", O_RDONLY);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    CHECK_EQ(rrmm_store_upgrade(path), EXDEV);
    OK(close(fd));

    const size_t at = offset_of_text("store", "some text");
    for (size_t i = 0; i < 9; i += 4)
        flip("store", at + i, 0x5A + (unsigned)i);
    expect_refusal(EBADMSG);
    for (size_t i = 0; i < 9; i += 4)
        flip("store", at + i, i == 0 ? 0x5B : 0x5A + (unsigned)i); /* which leaves one flip */
    OK(rrmm_store_upgrade("store"));
    store = must_open("store", 0);
    CHECK(has_text(store, "key", "some text") && stats_of(store).corrected == 0);
    OK(rrmm_store_close(store));
}

int main(void)
{
    RUN(every_object_comes_along);
    RUN(links_mode_and_symbolic_link_stay);
    RUN(a_kill_or_a_failed_sync_leaves_the_old_store);
    RUN(a_file_that_came_meanwhile_is_spared);
    RUN(what_cannot_move_up_stays_as_it_is);
    return 0;
}
