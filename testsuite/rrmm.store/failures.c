/* Makes each system call of create, open, recovery, growth and backup fail in turn. The call runs
 * in a thread whose every system call the main thread has to allow.
 * test-needs: echo '#include <linux/seccomp.h>' | $CC -E - | grep -q seccomp_notif_resp
 * test-flags: -Wl,--wrap=rr_file_unique,--wrap=msync */
#include "lib/crashed.h"

#include <dirent.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

enum {
    NOT_YET = -2,
    GROWN = 40 * KIB
};

static struct {
    int (*call)(void);
    _Atomic int listener;
    _Atomic bool is_done;
    int result;
} job;

static void *run_job(void *unused)
{
    struct sock_filter ask = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF);
    free(new_image(MIB / 16).bytes); /* so that malloc has set the thread up */
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    job.listener = (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                                SECCOMP_FILTER_FLAG_NEW_LISTENER, &(struct sock_fprog){1, &ask});
    if (job.listener >= 0)
        job.result = job.call();
    job.is_done = true;
    return unused;
}

static bool cannot_fail(int number)
{
    return number == SYS_close || number == SYS_munmap || number == SYS_getpid;
}

/* Fails the `nth` system call, and gives whether there were that many. */
static bool run_failing(int (*call)(void), size_t nth, int only, int error)
{
    pthread_t thread;
    size_t seen = 0;
    job.call = call;
    job.listener = NOT_YET;
    job.is_done = false;
    OK(pthread_create(&thread, NULL, run_job, NULL));
    while (job.listener == NOT_YET)
        sched_yield();
    if (job.listener < 0)
        skip_test("no seccomp notifications");
    for (bool has_ended = false; !has_ended;) {
        struct seccomp_notif request = {0};
        OK(ioctl(job.listener, SECCOMP_IOCTL_NOTIF_RECV, &request));
        const int number = request.data.nr;
        const bool fails =
            !job.is_done && !cannot_fail(number) && (only < 0 || number == only) && ++seen == nth;
        struct seccomp_notif_resp answer = {.id = request.id,
                                            .error = fails ? -error : 0,
                                            .flags = fails ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        OK(ioctl(job.listener, SECCOMP_IOCTL_NOTIF_SEND, &answer));
        has_ended = number == SYS_exit;
    }
    OK(pthread_join(thread, NULL));
    close(job.listener);
    return seen >= nth;
}

static size_t entries_in(const char *path)
{
    size_t count = 0;
    DIR *directory = opendir(path);
    CHECK(directory != NULL);
    while (readdir(directory) != NULL)
        count++;
    closedir(directory);
    return count;
}

static int sync_by_system_call(const uint8_t *bytes, size_t size)
{
    return syscall(SYS_msync, bytes, size, MS_ASYNC) == 0 ? 0 : errno;
}

static rrmm_store_t *opened;
static unsigned flags;
static model_t model;

static int open_store(void)
{
    opened = NULL;
    return rrmm_store_open(&opened, "disk/store", GROWN, flags);
}

static int grow_store(void)
{
    return rrmm_store_grow("disk/store", GROWN);
}

static int back_up(void)
{
    return rrmm_store_backup(opened, "disk/store");
}

/* The one file there must hold the model, and nothing may be left open or locked. */
static size_t size_of_sound_store(void)
{
    CHECK_EQ(entries_in("disk"), 3);
    rrmm_store_t *store = must_open("disk/store", 0);
    rrmm_store_scrub(store, NULL);
    expect_state(store, &model);
    const size_t size = stats_of(store).size;
    OK(rrmm_store_close(store));
    return size;
}

static void failed_creation_leaves_nothing(void)
{
    size_t failures = 0;
    flags = RRMM_STORE_CREATE;
    for (size_t nth = 1; run_failing(open_store, nth, -1, EIO); nth++) {
        failures += job.result != 0;
        CHECK_EQ(entries_in("disk"), job.result != 0 ? 2 : 3);
        OK(rrmm_store_close(opened));
        if (job.result == 0)
            CHECK_EQ(size_of_sound_store(), GROWN);
        unlink("disk/store");
    }
    OK(rrmm_store_close(opened));
    CHECK_GE(failures, 10);
}

static void fail_each_open(image_t image, bool is_closed)
{
    static const unsigned ways[] = {0, RRMM_STORE_NOSYNC, RRMM_STORE_RDONLY, LIVE};
    on_sync = sync_by_system_call;
    for (size_t way = 0; way < 4; way++) {
        flags = ways[way];
        for (size_t nth = 1, more = true; more; nth++) {
            write_image("disk/store", image);
            more = run_failing(open_store, nth, -1, EIO);
            CHECK(job.result == 0 ? matches(opened, &model) : more && job.result == EIO);
            OK(rrmm_store_close(opened));
            CHECK((!is_closed && way < 2) || file_equals("disk/store", image));
            size_of_sound_store();
        }
    }
    free(image.bytes);
}

static void failed_open_or_recovery_loses_nothing(void)
{
    fail_each_open(busy_image(&model, true), true);
    fail_each_open(busy_image(&model, false), false);
    fail_each_open(long_batch_image(&model), false);
    const image_t headless = busy_image(&model, true);
    memset(headless.bytes, 0, 512);
    fail_each_open(headless, false);
}

static void failed_growth_keeps_the_size_and_the_length(void)
{
    const image_t image = busy_image(&model, true);
    size_t failures = 0;
    for (size_t nth = 1, more = true; more; nth++) {
        struct stat status;
        write_image("disk/store", image);
        more = run_failing(grow_store, nth, -1, nth % 2 ? EIO : ENOMEM);
        failures += job.result != 0;
        OK(stat("disk/store", &status));
        CHECK_EQ(status.st_size, job.result == 0 ? GROWN : image.size);
        CHECK_EQ(size_of_sound_store(), status.st_size);
    }
    CHECK(job.result == 0 && failures >= 10);
    free(image.bytes);
}

static void failed_backup_keeps_a_whole_copy(void)
{
    free(busy_image(&model, true).bytes);
    opened = must_open("busy", LIVE);
    for (size_t nth = 1; run_failing(back_up, nth, -1, ENOSPC); nth++)
        size_of_sound_store();
    OK(job.result);
    OK(rrmm_store_close(opened));
}

static void file_system_without_shared_mappings_is_named(void)
{
#ifdef SYS_mmap2
    const int mapping = SYS_mmap2;
#else
    const int mapping = SYS_mmap;
#endif
    flags = 0;
    CHECK(run_failing(open_store, 1, mapping, EINVAL) && job.result == ENODEV);
    CHECK(run_failing(grow_store, 1, mapping, EINVAL) && job.result == ENODEV);
}

/* 1.0 left such a file when a growth found no address space. */
static void only_the_store_is_mapped_of_a_longer_file(void)
{
    OK(truncate("disk/store", (off_t)1 << 30));
    const pid_t child = fork();
    if (child == 0) {
        OK(setrlimit(RLIMIT_AS, &(struct rlimit){512 * MIB, 512 * MIB}));
        CHECK_EQ(rrmm_store_grow("busy", 600 * MIB), ENOMEM);
        _exit(try_open("disk/store", RRMM_STORE_RDONLY) || try_open("busy", 0));
    }
    OK(wait_for(child));
    OK(unlink("disk/store"));
}

int main(void)
{
    OK(mkdir("disk", S_IRWXU));
    const size_t descriptors = entries_in("/proc/self/fd");
    on_sync = sync_by_system_call;
    RUN(failed_creation_leaves_nothing);
    RUN(failed_open_or_recovery_loses_nothing);
    RUN(failed_growth_keeps_the_size_and_the_length);
    RUN(failed_backup_keeps_a_whole_copy);
    RUN(file_system_without_shared_mappings_is_named);
    RUN(only_the_store_is_mapped_of_a_longer_file);
    CHECK_EQ(entries_in("/proc/self/fd"), descriptors);
    return 0;
}
