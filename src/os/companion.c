/* The companion thread, by clone(2).
 *
 *   memory   | guard | stack | reach | reach |
 *                                    ^ the thread pointer
 *
 * Which side of the thread pointer the C library uses depends on the processor, so there is room
 * on both. */
#include "os/companion.h"

#include "os/error-stream.h"
#include "os/identity.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* The same on every processor but Alpha and MIPS, where a kernel refuses them. */
enum {
    CALL_PIDFD_OPEN = 434,
    CALL_CLOSE_RANGE = 436,
    CALL_PIDFD_GETFD = 438
};

enum {
    STACK_SIZE = 256 << 10,
    MARGIN = 64 << 10,    /* for the thread's control block, and the bias of some thread pointers */
    CONTROL_WORDS = 1024, /* among which the control block has the id */
    RANGE_UNSHARE = 1 << 1,
    MOST_DESCRIPTORS = 1 << 20,
    WAIT_PRIVATE = 128,
    WAKE_PRIVATE = 129,
    SIGNAL_SET_SIZE = _NSIG / 8,
    ABORTED_STATUS = 128 + SIGABRT,
    NS_PER_SECOND = 1000000000,
    REPORT_NAP_NS = 1000000,
    REPORT_NAPS = 200,
    THREAD_FLAGS = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                   CLONE_SYSVSEM | CLONE_SETTLS
};

static size_t memory_size(const rr_companion_t *companion)
{
    return rr_os_page_size() + STACK_SIZE + 2 * companion->reach;
}

static bool map_memory(rr_companion_t *companion)
{
    const size_t page = rr_os_page_size();
    const uintptr_t self = (uintptr_t)pthread_self(), error = (uintptr_t)&errno;
    const size_t reach = rr_max(self, error) - rr_min(self, error);
    companion->reach = rr_align_up(reach + MARGIN, page);
    companion->memory = rr_os_map(memory_size(companion));
    if (companion->memory == NULL)
        return false;
    mprotect(companion->memory, page, PROT_NONE);
    /* The stack may hold copies of what the program keeps out of core dumps. */
    madvise(companion->memory + page, STACK_SIZE, MADV_DONTDUMP);
    return true;
}

static int leave_descriptors(void)
{
    if (syscall(CALL_CLOSE_RANGE, 0L, (long)UINT32_MAX, (long)RANGE_UNSHARE) == 0)
        return 0;
    if (syscall(SYS_unshare, (long)CLONE_FILES) != 0)
        return errno;
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    for (long fd = 0; fd < MOST_DESCRIPTORS && (rlim_t)fd < limit.rlim_cur; fd++)
        syscall(SYS_close, fd);
    return 0;
}

/* A lock with priority inheritance holds the id that the C library has for the thread. That lies in
 * the control block, at the same place as the starter's does in its own. */
static int note_own_id(rr_companion_t *companion)
{
    const uint32_t id = (uint32_t)syscall(SYS_gettid);
    volatile uint32_t *const own = (uint32_t *)(uintptr_t)pthread_self();
    for (size_t i = 0; i < CONTROL_WORDS; i++) {
        /* After a fork, the block still has the id of the parent's companion. */
        if (companion->starter[i] != companion->starter_id || own[i] != companion->id)
            continue;
        own[i] = id;
        if (rr_os_quick_thread_id() == id) {
            companion->id = id;
            return 0;
        }
        own[i] = companion->id;
    }
    return ENOSYS;
}

static int enter(void *argument)
{
    rr_companion_t *companion = argument;
    syscall(SYS_prctl, (long)PR_SET_NAME, companion->name, 0L, 0L, 0L);
    int error = note_own_id(companion);
    if (error == 0)
        error = leave_descriptors();
    if (error == 0)
        error = companion->prepare();
    companion->error = error;
    /* Release: the starter sees all that `prepare` wrote. */
    atomic_store_explicit(&companion->started, 1, memory_order_release);
    syscall(SYS_futex, &companion->started, (long)WAKE_PRIVATE, 1L);
    if (error == 0)
        companion->run();
    return 0;
}

/* Gives the new task's id, or a negated error. */
static int launch(const rr_companion_t *companion, int flags, int (*function)(void *),
                  void *argument)
{
    char *stack_top = companion->memory + rr_os_page_size() + STACK_SIZE;
    void **pointer = (void **)(void *)(stack_top + companion->reach);
#if defined(__i386__)
    return -ENOSYS; /* its thread pointer is a segment */
#elif defined(__x86_64__)
    pointer[0] = pointer[2] = pointer; /* code finds the thread pointer through these */
#endif
    /* A new thread inherits its mask. The library's call would leave its own signals open. */
    sigset_t all, before;
    __builtin_memset(&all, 0xFF, sizeof all);
    syscall(SYS_rt_sigprocmask, (long)SIG_SETMASK, &all, &before, (long)SIGNAL_SET_SIZE);
    const int id = clone(function, stack_top, flags, argument, NULL, pointer, NULL);
    const int error = errno;
    syscall(SYS_rt_sigprocmask, (long)SIG_SETMASK, &before, NULL, (long)SIGNAL_SET_SIZE);
    return id >= 0 ? id : -error;
}

int rr_companion_start(rr_companion_t *companion)
{
    const int saved = errno;
    atomic_store_explicit(&companion->started, 0, memory_order_relaxed); /* clone orders it */
    companion->starter = (const uint32_t *)(uintptr_t)pthread_self();
    companion->starter_id = rr_os_quick_thread_id();
    const int id = companion->memory != NULL || map_memory(companion)
                       ? launch(companion, THREAD_FLAGS, enter, companion)
                       : -ENOMEM;
    int error = id < 0 ? -id : 0;
    if (error == 0) {
        while (atomic_load_explicit(&companion->started, memory_order_acquire) == 0)
            syscall(SYS_futex, &companion->started, (long)WAIT_PRIVATE, 0L, NULL);
        error = companion->error;
    }
    /* A thread that failed may still be on its stack, which is therefore never used again. */
    if (error != 0) {
        companion->memory = NULL;
        companion->id = 0;
    }
    errno = saved;
    return error;
}

/* Not by the C library's clock_gettime, which tools such as faketime replace. */
static uint64_t read_clock(long clock)
{
    long time[2] = {0};
    syscall(SYS_clock_gettime, clock, time);
    return (uint64_t)time[0] * NS_PER_SECOND + (uint64_t)time[1];
}

uint64_t rr_os_nanoseconds(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t rr_companion_cpu_ns(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

void rr_os_nap(uint64_t nanoseconds)
{
    const int saved = errno;
    const long time[2] = {(long)(nanoseconds / NS_PER_SECOND), (long)(nanoseconds % NS_PER_SECOND)};
    syscall(SYS_nanosleep, time, NULL);
    errno = saved;
}

long rr_os_process_id(void)
{
    return syscall(SYS_getpid);
}

void rr_companion_close(int fd)
{
    syscall(SYS_close, (long)fd);
}

static int copy_stderr_of(long process)
{
    const int handle = (int)syscall(CALL_PIDFD_OPEN, process, 0L);
    const int fd = (int)syscall(CALL_PIDFD_GETFD, (long)handle, (long)STDERR_FILENO, 0L);
    rr_companion_close(handle);
    return fd;
}

/* None is kept, since it would hold a pipe open that the program has closed. A copy is best, but
 * the usual seccomp filters kill a process that asks for one. */
static int borrow_stderr(void)
{
    const bool filtered = syscall(SYS_prctl, (long)PR_GET_SECCOMP, 0L, 0L, 0L, 0L) > 0;
    const int fd = filtered ? -1 : copy_stderr_of(rr_os_process_id());
    return fd >= 0 ? fd
                   : (int)syscall(SYS_openat, AT_FDCWD, "/proc/self/fd/2",
                                  O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
}

/* A daemon may have given the number to a file of data, or to a client's socket. */
static bool takes_reports(int fd)
{
    struct stat file;
    return rr_os_is_stderr(fd) ||
           (fstat(fd, &file) == 0 && (S_ISFIFO(file.st_mode) || S_ISCHR(file.st_mode)));
}

typedef struct {
    int fd;
    long process;
    size_t size;
    char line[RR_COMPANION_LINE];
} report_t;

static void write_report(const report_t *report, int fd)
{
    if (takes_reports(fd))
        syscall(SYS_write, (long)fd, report->line, report->size);
}

/* A socket cannot be opened through /proc. Here, a filter that objects would kill only the child.
 */
static int enter_child(void *argument)
{
    const report_t *report = argument;
    write_report(report, report->fd >= 0 ? report->fd : copy_stderr_of(report->process));
    return 0;
}

/* A child that sends no signal at its end is hidden from the program's calls of wait. */
static bool report_by_child(const report_t *report)
{
    rr_companion_t child = {0};
    if (!map_memory(&child))
        return false;
    void *copy = memcpy(child.memory + rr_os_page_size(), report, sizeof *report);
    const long id = launch(&child, CLONE_VM | CLONE_SETTLS, enter_child, copy);
    for (int naps = 0; id > 0 && syscall(SYS_wait4, id, NULL, WNOHANG | __WCLONE, NULL) == 0;) {
        if (++naps == REPORT_NAPS)
            return true; /* and its memory stays */
        rr_os_nap(REPORT_NAP_NS);
    }
    rr_os_unmap(child.memory, memory_size(&child));
    return id > 0;
}

void rr_companion_report(const char *line, size_t size)
{
    report_t report = {.fd = borrow_stderr(),
                       .process = rr_os_process_id(),
                       .size = rr_min(size, sizeof report.line)};
    memcpy(report.line, line, report.size);
    if (!report_by_child(&report))
        write_report(&report, report.fd);
    rr_companion_close(report.fd);
}

void rr_companion_abort(void)
{
    const uint64_t default_action[8] = {0}; /* in every layout of the kernel's structure */
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGABRT);
    syscall(SYS_rt_sigaction, (long)SIGABRT, default_action, NULL, (long)SIGNAL_SET_SIZE);
    syscall(SYS_rt_sigprocmask, (long)SIG_UNBLOCK, &set, NULL, (long)SIGNAL_SET_SIZE);
    syscall(SYS_tgkill, rr_os_process_id(), syscall(SYS_gettid), (long)SIGABRT);
    for (;;) /* the first process of a container ignores that */
        syscall(SYS_exit_group, (long)ABORTED_STATUS);
}
