/* What a backup does to a destination that exists, and what it leaves out of the copy.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=fdatasync */
#include "lib/child.h"
#include "lib/craft.h"
#include "lib/model.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"

#include <grp.h>
#include <sys/xattr.h>

enum {
    SIZE = 64 * KIB,
    NOBODY = 65534,
    MODE = 0640,
    ANYONE = 0777
};

static size_t flushes, failing_flush;

int __wrap_fdatasync(int fd);

int __wrap_fdatasync(int fd)
{
    (void)fd;
    errno = EIO;
    return ++flushes == failing_flush ? -1 : 0;
}

static rrmm_store_t *source;

static void make_destination(const char *path, size_t size)
{
    unique_number++;
    rrmm_store_t *store = must_create(path, size, 0);
    const rrmm_store_stats_t stats = stats_of(store);
    OK(rrmm_store_alloc(store, "filler", stats.capacity - KIB, &(void *){NULL}));
    put_text(store, "key", "the destination's");
    OK(rrmm_store_close(store));
    OK(chmod(path, MODE));
}

static struct stat status_of(const char *path)
{
    struct stat status;
    OK(lstat(path, &status));
    return status;
}

static bool holds_text(const char *path, const char *text)
{
    const image_t image = read_image(path);
    const bool found = memmem(image.bytes, image.size, text, strlen(text)) != NULL;
    free(image.bytes);
    return found;
}

static void expect_copy(const char *path)
{
    rrmm_store_t *copy = must_open(path, 0);
    CHECK(has_text(copy, "key", "saved") && stats_of(copy).objects == 1);
    OK(rrmm_store_check(copy, NULL));
    OK(rrmm_store_close(copy));
    CHECK(!holds_text(path, "the destination's"));
}

/* Backs up to `path`, which leads to `file`, and gives whether that kept its inode. */
static bool restore(const char *path, const char *file)
{
    const size_t files = files_here();
    const struct stat before = status_of(file);
    OK(rrmm_store_backup(source, path));
    const struct stat after = status_of(file);
    CHECK(after.st_uid == before.st_uid && after.st_gid == before.st_gid);
    CHECK(after.st_mode == before.st_mode && after.st_nlink == before.st_nlink);
    CHECK_EQ(files_here(), files);
    expect_copy(file);
    return after.st_ino == before.st_ino;
}

static void the_mode_stays_and_a_new_file_is_private(void)
{
    make_destination("plain", SIZE);
    CHECK(!restore("plain", "plain"));
    OK(rrmm_store_backup(source, "new"));
    CHECK_EQ(status_of("new").st_mode & ANYONE, S_IRUSR | S_IWUSR);
}

static void owner_and_group_stay(void)
{
    make_destination("theirs", SIZE);
    OK(chown("theirs", NOBODY, NOBODY - 1));
    CHECK(!restore("theirs", "theirs"));
}

static void symbolic_links_are_followed(void)
{
    OK(mkdir("data", S_IRWXU));
    make_destination("data/real", SIZE);
    CHECK(symlink("real", "data/inner") == 0 && symlink("data/inner", "outer") == 0);
    CHECK(!restore("outer", "data/real"));
    OK(unlink("data/real"));
    OK(rrmm_store_backup(source, "outer"));
    expect_copy("data/real");
    CHECK(S_ISLNK(status_of("outer").st_mode) && S_ISLNK(status_of("data/inner").st_mode));
}

/* As with /dev/stdout. Whoever holds the descriptor would not see a new file of the same name. */
static void a_descriptor_gets_the_copy(void)
{
    char path[64];
    const int fd = open("held", O_RDWR | O_CREAT, MODE);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    OK(symlink(path, "to-descriptor"));
    CHECK(restore(path, "held") && restore("to-descriptor", "held"));
    expect_copy(path);
    OK(close(fd));
}

static void hard_links_stay_and_a_live_reader_follows(void)
{
    for (size_t size = SIZE / 2; size <= 2 * (size_t)SIZE; size *= 2) {
        make_destination("first", size);
        OK(link("first", "second"));
        rrmm_store_t *reader = must_open("second", LIVE);
        CHECK(has_text(reader, "key", "the destination's"));
        CHECK(restore("first", "second"));
        CHECK(has_text(reader, "key", "saved"));
        OK(rrmm_store_close(reader));
        OK(unlink("second"));
    }
    const image_t other = new_image(MIB);
    write_image("first", other);
    OK(link("first", "second"));
    CHECK(restore("first", "second") && status_of("first").st_size == SIZE);
    free(other.bytes);
}

static void a_copy_in_place_that_stops_is_never_taken_for_whole(void)
{
    make_destination("first", SIZE);
    OK(link("first", "third"));
    for (size_t step = 1; step <= 2; step++) {
        failing_flush = flushes + step;
        CHECK_EQ(rrmm_store_backup(source, "first"), EIO);
        CHECK(try_open("first", 0) == EBADMSG && try_open("first", LIVE) == EBADMSG);
    }
    CHECK(restore("first", "third"));
}

/* As setfacl(1) writes it: the owner, the user NOBODY, the group, the mask and the others. */
static const char acl[] = "\2\0\0\0"
                          "\1\0\6\0\377\377\377\377"
                          "\2\0\6\0\376\377\0\0"
                          "\4\0\4\0\377\377\377\377"
                          "\20\0\6\0\377\377\377\377"
                          "\40\0\0\0\377\377\377\377";

static bool has_acls(void)
{
    OK(mkdir("shared", S_IRWXU));
    make_destination("shared/bare", SIZE);
    make_destination("marked", SIZE);
    return setxattr("shared", "system.posix_acl_default", acl, sizeof acl - 1, 0) == 0 &&
           setxattr("marked", "system.posix_acl_access", acl, sizeof acl - 1, 0) == 0 &&
           setxattr("marked", "user.note", "kept", 4, 0) == 0;
}

static void acls_and_attributes_stay(void)
{
    char found[KIB];
    CHECK(!restore("marked", "marked") && !restore("shared/bare", "shared/bare"));
    CHECK_EQ(getxattr("marked", "system.posix_acl_access", found, KIB), sizeof acl - 1);
    CHECK(memcmp(found, acl, sizeof acl - 1) == 0);
    CHECK(getxattr("marked", "user.note", found, KIB) == 4 && memcmp(found, "kept", 4) == 0);
    CHECK(getxattr("shared/bare", "system.posix_acl_access", found, KIB) < 0 && errno == ENODATA);
}

static void expect_refusal(const char *path, int error)
{
    const image_t before = read_image(path);
    CHECK_EQ(rrmm_store_backup(source, path), error);
    CHECK(file_equals(path, before));
    free(before.bytes);
}

static void what_cannot_be_a_destination_is_left_alone(void)
{
    CHECK(symlink("source", "alias") == 0 && symlink("loop", "loop") == 0);
    OK(mkfifo("fifo", MODE));
    expect_refusal("alias", EINVAL);
    CHECK_EQ(rrmm_store_backup(source, "fifo"), EINVAL);
    CHECK_EQ(rrmm_store_backup(source, "loop"), ELOOP);
    CHECK_EQ(rrmm_store_backup(source, "."), EISDIR);
    make_destination("busy", SIZE);
    OK(link("busy", "busy-too"));
    for (unsigned flags = 0; flags <= RRMM_STORE_RDONLY; flags += RRMM_STORE_RDONLY) {
        rrmm_store_t *holder = must_open("busy", flags);
        expect_refusal("busy-too", EBUSY);
        OK(rrmm_store_close(holder));
    }
}

static int as_ordinary_user(const char *directory, unsigned unused)
{
    const bool is_root = geteuid() == 0;
    (void)unused;
    CHECK(mkdir(directory, ANYONE) == 0 && chdir(directory) == 0 && chmod(".", ANYONE) == 0);
    OK(setenv("TMPDIR", ".", 1));
    make_destination("group", SIZE);
    if (is_root) {
        CHECK(chown("group", 0, NOBODY) == 0 && chmod("group", MODE | S_IWGRP) == 0);
        CHECK(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    }
    CHECK_EQ(restore("group", "group"), is_root);

    make_destination("read-only", SIZE);
    OK(chmod("read-only", S_IRUSR));
    expect_refusal("read-only", EACCES);

    OK(mkdir("fixed", S_IRWXU));
    make_destination("fixed/file", SIZE);
    OK(chmod("fixed", S_IRUSR | S_IXUSR));
    CHECK(restore("fixed/file", "fixed/file"));
    CHECK_EQ(rrmm_store_backup(source, "fixed/new"), EACCES);
    return chmod("fixed", S_IRWXU);
}

static void the_right_to_write_the_file_decides(void)
{
    OK(in_child(as_ordinary_user, "user", 0));
}

/* As with a single file that is given to a container. */
static int over_a_bind_mount(const char *type, unsigned unused)
{
    (void)unused;
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    make_destination("host", SIZE);
    write_image("guest", (image_t){0});
    OK(mount("host", "guest", "none", MS_BIND, NULL));
    return !restore("guest", "host");
}

static void put_secret(rrmm_store_t *store, const char *name, size_t size)
{
    char text[4 * KIB];
    for (size_t i = 0; i < size; i++)
        text[i] = "secret"[i % 6];
    OK(rrmm_store_put(store, name, text, size));
}

static bool holds_name(const char *path, const char *name)
{
    const image_t image = read_image(path);
    bool found = false;
    for (uint64_t at = AT_LOG; at < image.size; at += 8)
        found |= word_at(image, at) == name_word(name, 0);
    free(image.bytes);
    return found;
}

static void expect_no_secret(rrmm_store_t *store)
{
    rrmm_store_t *reader = must_open("store", LIVE);
    CHECK(holds_text("store", "secret") || holds_name("store", "hush!"));
    for (int is_live = 0; is_live <= 1; is_live++) {
        OK(rrmm_store_backup(is_live ? reader : store, "copy"));
        CHECK(!holds_text("copy", "secret") && !holds_name("copy", "hush!"));
    }
    OK(rrmm_store_close(reader));
}

static void a_backup_holds_nothing_that_was_removed(void)
{
    rrmm_store_t *store = must_create("store", SIZE, 0);
    void *block;
    put_secret(store, "hush!", 100);
    put_secret(store, "replaced", 4 * KIB);
    put_text(store, "replaced", "public");
    OK(rrmm_store_remove(store, "hush!"));
    expect_no_secret(store);

    /* The ends of blocks that are in use again, and of a name that was longer. */
    for (size_t size = 0; size < 100; size += 7) {
        put_secret(store, "old", 200);
        OK(rrmm_store_remove(store, "old"));
        OK(rrmm_store_alloc(store, (char[]){'b', (char)('0' + size / 7), 0}, size, &block));
    }
    put_text(store, "name:hush!", "public");
    OK(rrmm_store_rename(store, "name:hush!", "name:"));
    expect_no_secret(store);

    OK(rrmm_store_alloc(store, "block", KIB, &block));
    memcpy((char *)block + 100, "secret", sizeof "secret");
    put_secret(store, "hush!", KIB);
    OK(rrmm_store_clear(store));
    expect_no_secret(store);
    OK(rrmm_store_close(store));
}

static void and_all_that_was_not(void)
{
    model_t model = {0};
    uint64_t random = 1;
    rrmm_store_t *store = must_create("store", SIZE, 0);
    for (size_t round = 0; round < 100; round++) {
        churn(store, &model, &random, 5, 4 * KIB);
        OK(unlink("copy"));
        OK(rrmm_store_backup(store, "copy"));
        rrmm_store_t *copy = must_open("copy", 0);
        model_t later = model;
        CHECK_EQ(stats_of(copy).version, new_version());
        expect_state(copy, &later);
        churn(copy, &later, &random, 5, 4 * KIB);
        expect_state(copy, &later);
        OK(rrmm_store_close(copy));
    }
    OK(rrmm_store_close(store));
}

int main(void)
{
    source = must_create("source", SIZE, 0);
    put_text(source, "key", "saved");
    RUN(the_mode_stays_and_a_new_file_is_private);
    RUN_IF(geteuid() == 0, "only root can give a file away", owner_and_group_stay);
    RUN(symbolic_links_are_followed);
    RUN(a_descriptor_gets_the_copy);
    RUN(hard_links_stay_and_a_live_reader_follows);
    RUN(a_copy_in_place_that_stops_is_never_taken_for_whole);
    RUN_IF(has_acls(), "the file system has no ACLs", acls_and_attributes_stay);
    RUN(what_cannot_be_a_destination_is_left_alone);
    RUN(the_right_to_write_the_file_decides);
    run_mounted("a_mounted_file_is_written_in_place", over_a_bind_mount, "tmpfs", 0);
    RUN_IN_BOTH_FORMATS(a_backup_holds_nothing_that_was_removed);
    RUN_IN_BOTH_FORMATS(and_all_that_was_not);
    return rrmm_store_close(source);
}
