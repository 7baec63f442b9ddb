/* The path stops naming an open store, in each way that it can. A writer's durable calls then give
 * ESTALE, and a live reader gives that or the current data.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/child.h"
#include "lib/craft.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"
#include "os/wait.h"

#include <sys/file.h>
#include <sys/syscall.h>

enum {
    SIZE = 64 * KIB,
    TIGHT_LOOP = 100 /* more gets than look at the path in one tick */
};

/* Both "link" and "home" are symbolic links. */
static const char path[] = "home/link";

static void make_store(const char *name, size_t size, const char *text)
{
    unique_number++;
    rrmm_store_t *store = must_create(name, size, 0);
    put_text(store, "key", text);
    OK(rrmm_store_close(store));
}

static void set_link(const char *name, const char *target)
{
    OK(symlink(target, "new-link"));
    OK(rename("new-link", name));
}

/* Each scene has a directory of its own. */
static void set_scene(void)
{
    static unsigned count;
    char name[32];
    snprintf(name, sizeof name, "scene-%u", count++);
    CHECK(mkdir(name, S_IRWXU) == 0 && chdir(name) == 0);
    CHECK(mkdir("dir", S_IRWXU) == 0 && mkdir("other", S_IRWXU) == 0);
    make_store("dir/store", SIZE, "old");
    make_store("other/link", SIZE, "new");
    set_link("home", "dir");
    set_link("dir/link", "store");
}

static void delete_it(void)
{
    OK(unlink("dir/store"));
}

static void delete_one_of_two_names(void)
{
    OK(link("dir/store", "second"));
    delete_it();
}

static void rename_it(void)
{
    OK(rename("dir/store", "dir/store.old"));
}

static void rename_another_over_it(void)
{
    OK(rename("other/link", "dir/store"));
}

static void rename_it_and_create_another(void)
{
    rename_it();
    make_store("dir/store", SIZE, "new");
}

static void rename_its_directory(void)
{
    OK(rename("dir", "dir.old"));
}

static void turn_its_link(void)
{
    set_link("dir/link", "../other/link");
}

static void turn_its_directorys_link(void)
{
    set_link("home", "other");
}

static void truncate_it(void)
{
    OK(truncate("dir/store", 0));
}

static void copy_another_over_it(void)
{
    copy_file("other/link", "dir/store");
}

static void copy_a_smaller_one_over_it(void)
{
    make_store("other/link", SIZE / 2, "new");
    copy_another_over_it();
}

static void copy_a_larger_one_over_it(void)
{
    make_store("other/link", 2 * SIZE, "new");
    copy_another_over_it();
}

static void (*const ways[])(void) = {delete_it,
                                     delete_one_of_two_names,
                                     rename_it,
                                     rename_another_over_it,
                                     rename_it_and_create_another,
                                     rename_its_directory,
                                     turn_its_link,
                                     turn_its_directorys_link,
                                     truncate_it,
                                     copy_another_over_it,
                                     copy_a_smaller_one_over_it,
                                     copy_a_larger_one_over_it};

static void expect_no_change(rrmm_store_t *store)
{
    const rrmm_store_change_t change = {.name = "key", .data = "lost", .size = 4};
    CHECK_EQ(rrmm_store_put(store, "key", "lost", 4), ESTALE);
    CHECK_EQ(rrmm_store_put(store, "key", "old", 3), ESTALE);
    CHECK_EQ(rrmm_store_apply(store, &change, 1), ESTALE);
    CHECK_EQ(rrmm_store_alloc(store, "block", 1, &(void *){NULL}), ESTALE);
    CHECK_EQ(rrmm_store_rename(store, "key", "name"), ESTALE);
    CHECK_EQ(rrmm_store_remove(store, "key"), ESTALE);
    CHECK_EQ(rrmm_store_clear(store), ESTALE);
    CHECK_EQ(rrmm_store_scrub(store, NULL), ESTALE);
    CHECK_EQ(rrmm_store_sync(store), ESTALE);
}

static void a_writers_durable_calls_fail(void)
{
    for (size_t i = 0; i < 2 * RR_COUNT(ways); i++) {
        const bool is_durable = i % 2 != 0;
        set_scene();
        rrmm_store_t *store = must_open(path, is_durable ? 0 : RRMM_STORE_NOSYNC);
        put_text(store, "more", "text");
        ways[i / 2]();
        const image_t after = access(path, F_OK) == 0 ? read_image(path) : (image_t){0};
        if (is_durable)
            expect_no_change(store);
        CHECK_EQ(rrmm_store_sync(store), ESTALE);
        OK(rrmm_store_close(store));
        CHECK(after.bytes == NULL || file_equals(path, after));
        free(after.bytes);
        OK(chdir(".."));
    }
}

static void expect_current(rrmm_store_t *reader, const char *text)
{
    for (size_t i = 0; i < TIGHT_LOOP; i++) {
        const int error = rrmm_store_get(reader, "key", (char[KIB]){0}, KIB, NULL);
        CHECK(error == ESTALE || (error == 0 && has_text(reader, "key", text)));
    }
}

static void read_busily(rrmm_store_t *reader, const char *text)
{
    for (size_t i = 0; i < TIGHT_LOOP; i++)
        CHECK(has_text(reader, "key", text));
}

static void a_live_reader_is_never_left_behind(void)
{
    for (size_t i = 0; i < 2 * RR_COUNT(ways); i++) {
        const bool is_busy = i % 2 != 0;
        set_scene();
        rrmm_store_t *reader = must_open(path, LIVE);
        CHECK(has_text(reader, "key", "old"));
        if (is_busy)
            read_busily(reader, "old");
        ways[i / 2]();
        if (is_busy)
            rr_wait_for_tick();
        expect_current(reader, "new");
        OK(rrmm_store_close(reader));
        OK(chdir(".."));
    }
}

static void a_busy_reader_knows_of_a_restore_at_once(void)
{
    make_store("saved", SIZE, "new");
    rrmm_store_t *saved = must_open("saved", LIVE);
    for (size_t round = 0; round < 10; round++) {
        make_store("store", SIZE, "old");
        rrmm_store_t *reader = must_open("store", LIVE);
        rr_wait_for_tick();
        read_busily(reader, "old");
        OK(rrmm_store_backup(saved, "store"));
        CHECK_EQ(rrmm_store_get(reader, "key", NULL, 0, NULL), ESTALE);
        CHECK_EQ(rrmm_store_check(reader, NULL), ESTALE);
        CHECK_EQ(rrmm_store_backup(reader, "copy"), ESTALE);
        OK(rrmm_store_close(reader));
    }
    OK(rrmm_store_close(saved));
}

static void its_own_backup_copied_over_it_stops_a_writer(void)
{
    rrmm_store_t *store = must_create("store", SIZE, RRMM_STORE_NOSYNC);
    put_text(store, "key", "saved");
    OK(rrmm_store_backup(store, "saved"));
    put_text(store, "key", "later");
    copy_file("saved", "store");
    expect_no_change(store);
    OK(rrmm_store_close(store));
    store = must_open("store", 0);
    CHECK(rrmm_store_check(store, NULL) == 0 && has_text(store, "key", "saved"));
    OK(rrmm_store_close(store));
}

/* The two files have one size, seed and state. A scrub would take every object for damage. */
static void its_upgraded_copy_over_it_stops_a_writer(void)
{
    on_create = remove_salt;
    make_store("first", SIZE, "text");
    on_create = NULL;
    rrmm_store_t *store = must_open("first", 0);
    CHECK(rrmm_store_backup(store, "restored") == 0 && rrmm_store_backup(store, "upgraded") == 0);
    CHECK(rrmm_store_close(store) == 0 && rrmm_store_upgrade("upgraded") == 0);
    store = must_open("restored", 0);
    copy_file("upgraded", "restored");
    CHECK_EQ(rrmm_store_scrub(store, NULL), ESTALE);
    expect_no_change(store);
    OK(rrmm_store_close(store));
    store = must_open("restored", 0);
    CHECK(rrmm_store_check(store, NULL) == 0 && has_text(store, "key", "text"));
    OK(rrmm_store_close(store));
}

static int rename_meanwhile(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    on_sync = NULL;
    return rename("store", "moved");
}

static void a_change_fails_if_the_name_goes_during_its_sync(void)
{
    rrmm_store_t *store = must_create("store", SIZE, 0);
    put_text(store, "key", "old");
    on_sync = rename_meanwhile;
    CHECK_EQ(rrmm_store_put(store, "key", "lost", 4), ESTALE);
    CHECK(has_text(store, "key", "old"));
    OK(rename("moved", "store"));
    put_text(store, "more", "text");
    on_sync = rename_meanwhile;
    CHECK_EQ(rrmm_store_sync(store), ESTALE);
    OK(rrmm_store_close(store));
    OK(rename("moved", "store"));
    on_sync = rename_meanwhile;
    CHECK_EQ(rrmm_store_grow("store", 2 * (size_t)SIZE), ESTALE);
    store = must_open("moved", 0);
    CHECK(has_text(store, "key", "old") && has_text(store, "more", "text"));
    OK(rrmm_store_close(store));
}

static void (*before_lock)(void);

int flock(int fd, int operation)
{
    void (*const action)(void) = before_lock;
    before_lock = NULL;
    if (action != NULL)
        action();
    return (int)syscall(SYS_flock, fd, operation);
}

/* As when a restore or an upgrade ends while an open is under way. */
static void an_open_gets_the_file_that_has_the_name_once_it_is_locked(void)
{
    set_scene();
    before_lock = rename_another_over_it;
    rrmm_store_t *store = must_open(path, RRMM_STORE_NOSYNC);
    CHECK(has_text(store, "key", "new"));
    put_text(store, "more", "text");
    OK(rrmm_store_close(store));
    store = must_open(path, RRMM_STORE_RDONLY);
    CHECK(has_text(store, "more", "text"));
    OK(rrmm_store_close(store));
    before_lock = delete_it;
    CHECK_EQ(rrmm_store_open(&store, path, 0, 0), ENOENT);
    OK(chdir(".."));
}

static void a_writer_can_save_a_deleted_store(void)
{
    rrmm_store_t *store = must_create("store", SIZE, 0);
    put_text(store, "key", "text");
    OK(unlink("store"));
    OK(rrmm_store_backup(store, "store"));
    OK(rrmm_store_close(store));
    store = must_open("store", 0);
    CHECK(has_text(store, "key", "text"));
    OK(rrmm_store_close(store));
}

static void expect_no_alarm(rrmm_store_t *writer, rrmm_store_t *reader, const char *text)
{
    put_text(writer, "key", text);
    OK(rrmm_store_sync(writer));
    rr_wait_for_tick();
    CHECK(has_text(reader, "key", text));
}

static void harmless_changes_stop_nobody(void)
{
    char by_descriptor[32];
    CHECK(mkdir("here", S_IRWXU) == 0 && chdir("here") == 0);
    rrmm_store_t *writer = must_create("store", SIZE, 0);
    const int fd = open("store", O_RDONLY);
    snprintf(by_descriptor, sizeof by_descriptor, "/proc/self/fd/%d", fd);
    rrmm_store_t *reader = must_open("store", LIVE), *second = must_open(by_descriptor, LIVE);
    close(fd);
    expect_no_alarm(writer, second, "a closed descriptor");
    OK(chdir(".."));
    expect_no_alarm(writer, reader, "another working directory");
    OK(link("here/store", "second-name"));
    OK(chmod("here/store", S_IRUSR));
    expect_no_alarm(writer, reader, "another name and mode");
    CHECK(chdir("here") == 0 && rename("../here", "../there") == 0);
    expect_no_alarm(writer, reader, "a working directory that has moved");
    OK(chdir(".."));
    CHECK(rrmm_store_close(writer) == 0 && rrmm_store_close(reader) == 0);
    OK(rrmm_store_close(second));
}

static int under_chroot(const char *type, unsigned flags)
{
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    rrmm_store_t *writer = must_create("store", SIZE, flags), *reader = must_open("store", LIVE);
    const int outside = open(".", O_RDONLY);
    CHECK(mkdir("jail", S_IRWXU) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    expect_no_alarm(writer, reader, "text");
    OK(unlinkat(outside, "store", 0));
    CHECK_EQ(rrmm_store_sync(writer), ESTALE);
    return 0;
}

static int under_a_mount(const char *type, unsigned flags)
{
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    OK(mkdir("data", S_IRWXU));
    rrmm_store_t *writer = must_create("data/store", SIZE, flags);
    OK(mount("none", "data", type, 0, NULL));
    expect_no_change(writer);
    return 0;
}

/* As with /proc/PID/root, whose text leads to another file than the link itself does. */
static int by_a_link_in_proc(const char *type, unsigned flags)
{
    char by_descriptor[64];
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    OK(mkdir("data", S_IRWXU));
    make_store("data/store", SIZE, "old");
    snprintf(by_descriptor, sizeof by_descriptor, "/proc/self/fd/%d/store", open("data", O_RDONLY));
    OK(mount("none", "data", type, 0, NULL));
    make_store("data/store", SIZE, "another");
    rrmm_store_t *writer = must_open(by_descriptor, flags);
    expect_no_alarm(writer, must_open(by_descriptor, LIVE), "new");
    return 0;
}

/* As in a container whose image holds the store. */
static int on_overlayfs(const char *type, unsigned flags)
{
    static const char *const layers[] = {"lower", "upper", "work", "merged"};
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    for (size_t i = 0; i < RR_COUNT(layers); i++)
        OK(mkdir(layers[i], S_IRWXU));
    make_store("lower/store", SIZE, "old");
    if (mount("none", "merged", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work") != 0)
        return EXIT_UNSUPPORTED;
    rrmm_store_t *early = must_open("merged/store", LIVE);
    rrmm_store_t *writer = must_open("merged/store", flags);
    expect_no_alarm(writer, must_open("merged/store", LIVE), "new");
    expect_current(early, "new");
    return 0;
}

int main(void)
{
    RUN(a_writers_durable_calls_fail);
    RUN(a_live_reader_is_never_left_behind);
    RUN(a_busy_reader_knows_of_a_restore_at_once);
    RUN(its_own_backup_copied_over_it_stops_a_writer);
    RUN(its_upgraded_copy_over_it_stops_a_writer);
    RUN(a_change_fails_if_the_name_goes_during_its_sync);
    RUN(an_open_gets_the_file_that_has_the_name_once_it_is_locked);
    RUN(a_writer_can_save_a_deleted_store);
    RUN(harmless_changes_stop_nobody);
    run_mounted("chroot_hides_only_the_path", under_chroot, "tmpfs", 0);
    run_mounted("a_mount_over_its_directory_stops_a_writer", under_a_mount, "tmpfs", 0);
    run_mounted("a_path_through_proc_stops_nobody", by_a_link_in_proc, "tmpfs", 0);
    run_mounted("a_copy_by_overlayfs_leaves_no_reader_behind", on_overlayfs, "tmpfs", 0);
    return 0;
}
