/* The store against the system: locks, failing syncs, and file systems that are full or plain.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "await.h"
#include "lib/child.h"
#include "lib/model.h"
#include "lib/nodisk.h"

#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static void expect_open(unsigned flags, int error)
{
    CHECK_EQ(try_open("store", flags), error);
    CHECK_EQ(in_child(try_open, "store", flags), error);
}

static void one_writer_or_many_readers(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    expect_open(0, EBUSY);
    expect_open(RRMM_STORE_CREATE, EBUSY);
    expect_open(RRMM_STORE_RDONLY, EBUSY);
    OK(rrmm_store_close(store));
    store = must_open("store", RRMM_STORE_RDONLY);
    expect_open(RRMM_STORE_RDONLY, 0);
    expect_open(0, EBUSY);
    OK(rrmm_store_close(store));
    expect_open(0, 0);
}

static void children_neither_drop_nor_keep_the_lock(void)
{
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    put_text(store, "key", "text");
    const image_t before = read_image("store");
    pid_t child = fork();
    if (child == 0)
        _exit(rrmm_store_close(store));
    OK(wait_for(child));
    CHECK(file_equals("store", before));
    expect_open(0, EBUSY);
    child = fork();
    if (child == 0)
        _exit(pause());
    OK(rrmm_store_close(store));
    const int error = try_open("store", 0);
    kill(child, SIGKILL);
    wait_for(child);
    OK(error);
    free(before.bytes);
}

static int let_another_create(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    on_sync = NULL;
    CHECK(access("store", F_OK) != 0);
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    put_text(store, "key", "first");
    return rrmm_store_close(store);
}

static void second_creator_opens_the_first_ones_store(void)
{
    on_sync = let_another_create;
    rrmm_store_t *store = must_create("store", 32 * KIB, 0);
    CHECK(has_text(store, "key", "first"));
    OK(rrmm_store_close(store));
}

static void *create_when_alone(void *unused)
{
    (void)unused;
    /* The kernel empties /proc/self when the main thread ends. */
    AWAIT(access("/proc/self/cwd", F_OK) != 0);
    _exit(try_open("orphan", RRMM_STORE_CREATE));
}

static int leave_it_to_a_thread(const char *path, unsigned flags)
{
    pthread_t other;
    (void)path, (void)flags;
    OK(pthread_create(&other, NULL, create_when_alone, NULL));
    /* After a fork, pthread_exit in musl 1.2.3 leaves the list of threads locked. */
    return (int)syscall(SYS_exit, 0);
}

static void creation_outlives_the_main_thread(void)
{
    OK(in_child(leave_it_to_a_thread, NULL, 0));
    OK(unlink("orphan"));
}

static int write_to_closed_stream(const char *path, unsigned flags)
{
    close(STDIN_FILENO);
    rrmm_store_t *store = must_open(path, flags);
    return write(STDIN_FILENO, "stray", 5) < 0 ? rrmm_store_close(store) : 1;
}

static void store_never_takes_a_standard_stream(void)
{
    OK(in_child(write_to_closed_stream, "store", 0));
}

static size_t syncs, failing_sync;

static int count_and_fail(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    return ++syncs == failing_sync ? EIO : 0;
}

#define SYNCS_OF(call) (syncs = 0, CHECK((call) == 0), syncs)

static void each_call_makes_the_stated_syncs(void)
{
    const image_t large = new_image(64 * KIB + 1);
    void *block;
    on_sync = count_and_fail;
    rrmm_store_t *store = must_create("store", MIB, 0);
    CHECK_EQ(SYNCS_OF(rrmm_store_put(store, "a", large.bytes, large.size - 1)), 1);
    CHECK_EQ(SYNCS_OF(rrmm_store_put(store, "a", large.bytes, large.size)), 2);
    CHECK_EQ(SYNCS_OF(rrmm_store_alloc(store, "b", 1, &block)), 2);
    CHECK_EQ(SYNCS_OF(rrmm_store_rename(store, "a", "c")), 1);
    CHECK_EQ(SYNCS_OF(rrmm_store_remove(store, "c")), 1);
    CHECK_EQ(SYNCS_OF(rrmm_store_clear(store)), 3);
    CHECK_EQ(SYNCS_OF(rrmm_store_close(store)), 1);
    CHECK_EQ(SYNCS_OF(rrmm_store_open(&store, "store", 0, 0)), 0);
    CHECK_EQ(SYNCS_OF(rrmm_store_put(store, "a", "", 0)), 2);
    OK(rrmm_store_close(store));
    store = must_open("store", RRMM_STORE_NOSYNC);
    CHECK_EQ(SYNCS_OF(rrmm_store_put(store, "a", "x", 1)), 0);
    CHECK_EQ(SYNCS_OF(rrmm_store_sync(store)), 1);
    CHECK_EQ(SYNCS_OF(rrmm_store_close(store)), 0);
    free(large.bytes);
}

static void failed_sync_is_reported_and_got_over(void)
{
    model_t model = {0};
    uint64_t random = 1;
    size_t failures = 0;
    on_sync = count_and_fail;
    rrmm_store_t *store = must_create("store", 32 * KIB, 0);
    for (size_t i = 0; i < rounds(2000); i++) {
        const step_t step = random_step(&random, KIB);
        const outlook_t outlook = outlook_of(&model, step);
        failing_sync = syncs + 1 + random_below(&random, 8);
        const int answer = step_store(store, step);
        /* Once a clear or a long batch is durable, a sync that fails does not fail the call. */
        if (step.verb == CLEAR || step.verb == BATCH)
            CHECK(answer != EIO || syncs >= failing_sync);
        else
            CHECK_EQ(answer == EIO, syncs >= failing_sync);
        failing_sync = 0;
        failures += answer == EIO;
        if (answer != EIO)
            accept_answer(&model, &outlook, answer);
        copy_file("store", "copy");
        rrmm_store_t *copy = must_open("copy", RRMM_STORE_RDONLY);
        CHECK(matches(store, &model) && matches(copy, &model));
        OK(rrmm_store_close(copy));
    }
    CHECK_GE(failures, 10);
    OK(rrmm_store_sync(store));
    failing_sync = syncs + 1;
    CHECK_EQ(rrmm_store_sync(store), EIO);
    failing_sync = syncs + 1;
    CHECK_EQ(rrmm_store_close(store), EIO);
    failing_sync = syncs + 1;
    CHECK(try_open("new", RRMM_STORE_CREATE) == EIO && access("new", F_OK) != 0);
    for (size_t step = 1; step <= 8; step++) {
        failing_sync = syncs + step;
        const int answer = rrmm_store_grow("store", (32 + step) * KIB);
        CHECK(answer == 0 || (answer == EIO && syncs >= failing_sync));
        failing_sync = 0;
        store = must_open("store", 0);
        CHECK_EQ(stats_of(store).size == (32 + step) * KIB, answer == 0);
        expect_state(store, &model);
        OK(rrmm_store_close(store));
    }
}

/* A disk that, like the kernel, writes only the pages stored to since the last try. */
static struct {
    uint8_t *mapping, bytes[256 * KIB];
    volatile bool dirty[256 * KIB / (4 * KIB)];
    size_t page;
} disk;

static void note_store(int signal_number, siginfo_t *info, void *context)
{
    (void)signal_number, (void)context;
    const size_t at = (uintptr_t)info->si_addr - (uintptr_t)disk.mapping;
    CHECK(at < sizeof disk.bytes);
    disk.dirty[at / disk.page] = true;
    OK(mprotect(disk.mapping + at / disk.page * disk.page, disk.page, PROT_READ | PROT_WRITE));
}

static int write_dirty_pages(const uint8_t *bytes, size_t size)
{
    const int error = count_and_fail(bytes, size);
    for (size_t at = 0; at < size; at += disk.page) {
        if (error == 0 && (disk.dirty[at / disk.page] || disk.mapping != bytes))
            memcpy(disk.bytes + at, bytes + at, disk.page);
        disk.dirty[at / disk.page] = false;
    }
    disk.mapping = (uint8_t *)(uintptr_t)bytes;
    OK(mprotect(disk.mapping, size, PROT_READ));
    return error;
}

static void check_disk(model_t model)
{
    write_image("copy", (image_t){disk.bytes, sizeof disk.bytes});
    rrmm_store_t *copy = must_open("copy", RRMM_STORE_RDONLY);
    expect_state(copy, &model);
    OK(rrmm_store_close(copy));
}

/* As a daemon does, which is the child of the process that opened the store. */
static void close_after_failed_sync(rrmm_store_t *store, model_t *model)
{
    const pid_t child = fork();
    if (child == 0) {
        void *block;
        *model = (model_t){.objects[0] = {RRMM_STORE_BLOCK, 30 * KIB, 1, false}};
        OK(rrmm_store_clear(store));
        OK(rrmm_store_alloc(store, name_of(0), 30 * KIB, &block));
        fill(block, 30 * KIB, 1);
        failing_sync = syncs + 1;
        CHECK_EQ(rrmm_store_sync(store), EIO);
        OK(rrmm_store_close(store));
        check_disk(*model);
        _exit(0);
    }
    OK(wait_for(child));
}

static void good_sync_makes_up_for_a_failed_one(void)
{
    disk.page = (size_t)sysconf(_SC_PAGESIZE);
    OK(sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = note_store, .sa_flags = SA_SIGINFO},
                 NULL));
    for (unsigned flags = 0; flags <= RRMM_STORE_NOSYNC; flags += RRMM_STORE_NOSYNC) {
        model_t model = {0};
        on_sync = write_dirty_pages;
        disk.mapping = NULL;
        rrmm_store_t *store = must_create("store", sizeof disk.bytes, flags);
        OK(rrmm_store_sync(store));
        for (uint64_t round = 0, random = 1; round < 20; round++) {
            churn(store, &model, &random, 5, 30 * KIB);
            failing_sync = syncs + 1;
            CHECK_EQ(rrmm_store_sync(store), EIO);
            OK(rrmm_store_sync(store));
            check_disk(model);
        }
        if (flags == 0)
            close_after_failed_sync(store, &model);
        OK(rrmm_store_close(store));
    }
    signal(SIGSEGV, SIG_DFL);
    on_sync = NULL;
}

static rrmm_store_t *shared;

static void *read_old_value(void *unused)
{
    CHECK(has_text(shared, "key", "old"));
    return unused;
}

static int read_meanwhile(const uint8_t *bytes, size_t size)
{
    (void)bytes, (void)size;
    pthread_t reader;
    syncs++;
    OK(pthread_create(&reader, NULL, read_old_value, NULL));
    return pthread_join(reader, NULL);
}

static void readers_do_not_wait_for_a_sync(void)
{
    shared = must_create("store", 64 * KIB, 0);
    put_text(shared, "key", "old");
    on_sync = read_meanwhile;
    CHECK_EQ(SYNCS_OF(rrmm_store_put(shared, "key", "new", 3)), 1);
    on_sync = NULL;
    OK(rrmm_store_close(shared));
}

static int create_under_limit(const char *path, unsigned flags)
{
    OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB / 2, MIB / 2}));
    return try_open(path, flags);
}

static void file_size_limit_is_an_error_not_a_signal(void)
{
    CHECK_EQ(in_child(create_under_limit, "limited", RRMM_STORE_CREATE), EFBIG);
    CHECK(access("limited", F_OK) != 0);
}

static int recover_in_little_space(const char *path, unsigned flags)
{
    size_t pages;
    FILE *status = fopen("/proc/self/statm", "r");
    CHECK(status != NULL && fscanf(status, "%zu", &pages) == 1);
    const rlim_t limit = pages * (size_t)sysconf(_SC_PAGESIZE) + 6 * MIB;
    OK(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}));
    return try_open(path, flags);
}

static void recovery_needs_room_for_one_mapping(void)
{
    rrmm_store_t *store = must_create("store", 4 * MIB, 0);
    put_text(store, "key", "text");
    copy_file("store", "copy");
    OK(rrmm_store_close(store));
    OK(in_child(recover_in_little_space, "copy", 0));
}

static size_t resident_kib(void)
{
    size_t pages;
    FILE *status = fopen("/proc/self/statm", "r");
    CHECK(status != NULL && fscanf(status, "%*u %zu", &pages) == 1);
    fclose(status);
    return pages * ((size_t)sysconf(_SC_PAGESIZE) / KIB);
}

/* A live reader has two mappings of the store, and both count against the limit. */
static int try_locked_mapping(const char *path, unsigned flags)
{
    (void)path, (void)flags;
    return mlockall(MCL_FUTURE) != 0 ||
           mmap(NULL, 3 * 64 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED;
}

static int open_with_memory_locked(const char *path, unsigned flags)
{
    const size_t before = resident_kib();
    OK(mlockall(MCL_FUTURE));
    rrmm_store_t *store = must_open(path, flags);
    CHECK(has_text(store, "key", "text"));
    CHECK_LE(resident_kib(), before + 24 * KIB); /* a fault may map a whole large folio */
    return rrmm_store_close(store);
}

static void mlockall_pins_only_what_is_touched(void)
{
    static const unsigned ways[] = {RRMM_STORE_RDONLY, LIVE, 0, 0};
    const pid_t child = fork();
    if (child == 0) {
        put_text(must_create("large", 64 * MIB, 0), "key", "text");
        _exit(0); /* so that there is a recovery too */
    }
    OK(wait_for(child));
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++)
        OK(in_child(open_with_memory_locked, "large", ways[i]));
    OK(unlink("large"));
}

static void unchanged_put_writes_nothing(void)
{
    on_sync = count_and_fail;
    rrmm_store_t *store = must_create("store", 64 * KIB, 0);
    put_text(store, "key", "the same");
    const image_t before = read_image("store");
    CHECK(SYNCS_OF(rrmm_store_put(store, "key", "the same", 8)) == 0 &&
          file_equals("store", before));
    /* A flip must not make the old value pass for the new. */
    flip("store", offset_of_text("store", "the same") + 4, 's' ^ 'c');
    CHECK(SYNCS_OF(rrmm_store_put(store, "key", "the came", 8)) == 1 &&
          has_text(store, "key", "the came"));
    CHECK(SYNCS_OF(rrmm_store_put(store, "key", "the came", 7)) == 1);
    OK(rrmm_store_close(store));
    free(before.bytes);
}

static void fill_disk(void)
{
    static const char block[KIB] = {1};
    const int fd = open("filler", O_WRONLY | O_CREAT | O_APPEND, S_IRUSR | S_IWUSR);
    while (write(fd, block, sizeof block) > 0)
        continue;
    CHECK_EQ(errno, ENOSPC);
    close(fd);
}

static void use_every_page(rrmm_store_t *store)
{
    void *block;
    const rrmm_store_stats_t stats = stats_of(store);
    OK(rrmm_store_alloc(store, "all", stats.capacity - stats.used - KIB, &block));
    OK(rrmm_store_close(store));
}

static int on_small_disk(const char *type, unsigned hides_proc)
{
    if (!enter_file_system(type) || (hides_proc && mount("none", "/proc", "tmpfs", 0, NULL) != 0))
        return EXIT_UNSUPPORTED;
    CHECK(try_open("large", RRMM_STORE_CREATE) == ENOSPC && files_here() == 0);
    rrmm_store_t *store = must_create("store", 256 * KIB, 0);
    CHECK_EQ(files_here(), 1);
    put_text(store, "key", "text");
    copy_file("store", "sparse");
    const int fd = open("sparse", O_RDWR);
    OK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 64 * KIB, 128 * KIB));
    fill_disk();
    use_every_page(store);
    const image_t before = read_image("store");
    CHECK(rrmm_store_grow("store", MIB) == ENOSPC && file_equals("store", before));
    free(before.bytes);

    CHECK_EQ(try_open("sparse", 0), ENOSPC);
    store = must_open("sparse", RRMM_STORE_RDONLY);
    void *hole;
    OK(rrmm_store_follow(store, 64 * KIB, 128 * KIB, &hole));
    CHECK(has_text(store, "key", "text") && is_filled(hole, 128 * KIB, 0));
    OK(rrmm_store_close(store));
    OK(unlink("filler"));
    store = must_open("sparse", 0);
    fill_disk();
    use_every_page(store);
    return 0;
}

static int without_fallocate(const char *type, unsigned flags)
{
    if (!enter_file_system(type))
        return EXIT_UNSUPPORTED;
    rrmm_store_t *store = must_create("store", 100000, flags);
    put_text(store, "key", "text");
    OK(rrmm_store_close(store));
    OK(rrmm_store_grow("store", MIB));
    store = must_open("store", flags);
    CHECK(has_text(store, "key", "text"));
    use_every_page(store);
    return 0;
}

int main(void)
{
    RUN(one_writer_or_many_readers);
    RUN(children_neither_drop_nor_keep_the_lock);
    RUN(second_creator_opens_the_first_ones_store);
    RUN(creation_outlives_the_main_thread);
    RUN(store_never_takes_a_standard_stream);
    RUN(each_call_makes_the_stated_syncs);
    RUN(failed_sync_is_reported_and_got_over);
    RUN_IF(!is_emulated(), "qemu may skip bytes of a memset that resumes after a fault",
           good_sync_makes_up_for_a_failed_one);
    RUN(readers_do_not_wait_for_a_sync);
    RUN(file_size_limit_is_an_error_not_a_signal);
    RUN_IF(!is_emulated(), "the address space is qemu's", recovery_needs_room_for_one_mapping);
    RUN(unchanged_put_writes_nothing);
    RUN_IF(!is_emulated() && in_child(try_locked_mapping, NULL, 0) == 0,
           "too little may be locked, or the pages are qemu's", mlockall_pins_only_what_is_touched);
    run_mounted("full_disk_gives_enospc_never_sigbus", on_small_disk, "tmpfs", false);
    run_mounted("the_same_without_proc", on_small_disk, "tmpfs", true);
    run_mounted("works_without_fallocate", without_fallocate, "ramfs", 0);
    return 0;
}
