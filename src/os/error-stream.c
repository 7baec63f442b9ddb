/* Distinguishes the standard error that a process started with from whatever descriptor 2 is later.
 *
 * The report at exit outlasts a closed standard error in two ways, and needs both. A copy made when
 * exit begins works for any kind of file, including sockets and pipes that the parent does not
 * hold, but comes too late if the program closed the descriptor before exit. Reopening covers that
 * case, but only for a file that has a path, or a pipe that the parent holds. */
#include "os/error-stream.h"

#include "os/text.h"
#include "os/wait.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

enum {
    LOW_DESCRIPTORS = 64 /* the range in which programs expect open to return a number */
};

static struct {
    bool done, was_open;
    dev_t device;
    ino_t inode;
    int access;
    int copy; /* made once exit has begun */
} recorded = {.copy = -1};

/* The path of the recorded file according to /proc; empty unless it may have to be reopened at
 * exit. */
static char recorded_path[PATH_MAX];

static bool is_recorded(const struct stat *file)
{
    return file->st_dev == recorded.device && file->st_ino == recorded.inode;
}

bool rr_os_is_stderr(int fd)
{
    const int saved = errno;
    struct stat file;
    const bool same = recorded.was_open && fd >= 0 && fstat(fd, &file) == 0 && is_recorded(&file) &&
                      (fcntl(fd, F_GETFL) & O_ACCMODE) == recorded.access;
    errno = saved;
    return same;
}

uint64_t rr_os_stderr_inode(void)
{
    return recorded.was_open && recorded.access != O_RDONLY ? recorded.inode : 0;
}

#ifdef __GLIBC__
int __cxa_thread_atexit_impl(void (*function)(void *), void *argument, void *in_object);

/* GNU programs close standard error in an exit handler. exit runs its thread's thread-local
 * destructors before any handler, so one of those makes the copy. */
static void copy_at_exit(void *unused)
{
    (void)unused;
    const int saved = errno;
    if (rr_os_is_stderr(STDERR_FILENO))
        recorded.copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, LOW_DESCRIPTORS);
    errno = saved;
}

/* Only in the main thread: another that loads the library may end long before the process does. */
static void arrange_copy(void)
{
    if (syscall(SYS_gettid) == getpid())
        __cxa_thread_atexit_impl(copy_at_exit, NULL, &recorded);
}
#else
static void arrange_copy(void)
{
}
#endif

void rr_os_keep_stderr_at_exit(void)
{
    if (!recorded.was_open || recorded.access == O_RDONLY)
        return;
    const int saved = errno;
    arrange_copy();
    if (readlink("/proc/self/fd/2", recorded_path, sizeof recorded_path - 1) < 0)
        recorded_path[0] = '\0';
    errno = saved;
}

/* A terminal that is no longer this process's own may have passed to another user. */
static int open_if_recorded(const char *path)
{
    struct stat file;
    if (stat(path, &file) != 0 || !is_recorded(&file))
        return -1;
    const int fd = open(path, O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 || (fstat(fd, &file) == 0 && is_recorded(&file) &&
                   (!S_ISCHR(file.st_mode) || tcgetsid(fd) >= 0)))
        return fd;
    close(fd);
    return -1;
}

/* For a program that closes standard error before it calls exit, as xz does. Returns a new
 * descriptor, or -1. A pipe has no path, but the parent often holds one of its ends. */
static int reopen(void)
{
    if (recorded_path[0] == '/')
        return open_if_recorded(recorded_path);
    const pid_t parent = getppid();
    int fd = -1;
    for (unsigned number = 0; recorded_path[0] != '\0' && number < LOW_DESCRIPTORS && fd < 0;
         number++) {
        rr_text_t path = {.fd = -1};
        rr_text_string(&path, "/proc/");
        rr_text_number(&path, (uint64_t)parent, 0);
        rr_text_string(&path, "/fd/");
        rr_text_number(&path, number, 0);
        fd = open_if_recorded(path.buffer);
    }
    return fd;
}

void rr_os_record_stderr(void)
{
    const int saved = errno;
    struct stat file;
    recorded.was_open = fstat(STDERR_FILENO, &file) == 0;
    if (recorded.was_open) {
        recorded.device = file.st_dev;
        recorded.inode = file.st_ino;
        recorded.access = fcntl(STDERR_FILENO, F_GETFL) & O_ACCMODE;
    }
    recorded.done = true;
    errno = saved;
}

/* A file that got descriptor 2 by chance has no other descriptor, whereas dup2 leaves one. */
static bool has_other_descriptor(const struct stat *file)
{
    struct stat other;
    for (int fd = 0; fd < LOW_DESCRIPTORS; fd++)
        if (fd != STDERR_FILENO && fstat(fd, &other) == 0 && other.st_dev == file->st_dev &&
            other.st_ino == file->st_ino)
            return true;
    return false;
}

static bool accepts_abort_message(void)
{
    struct stat file;
    return fstat(STDERR_FILENO, &file) == 0 &&
           (S_ISFIFO(file.st_mode) || (S_ISREG(file.st_mode) && file.st_size == 0) ||
            has_other_descriptor(&file));
}

int rr_os_stderr_for_abort(void)
{
    const int saved = errno;
    int fd = STDERR_FILENO;
    if (recorded.done && !rr_os_is_stderr(fd) && !accepts_abort_message())
        fd = rr_os_is_stderr(recorded.copy) ? recorded.copy : -1;
    errno = saved;
    return fd;
}

/* Descriptor 2 or its copy, whichever is still the recorded file; or -1. */
static int find_open_descriptor(void)
{
    if (rr_os_is_stderr(STDERR_FILENO))
        return STDERR_FILENO;
    return rr_os_is_stderr(recorded.copy) ? recorded.copy : -1;
}

/* What writing a message must leave unchanged in the calling thread. */
typedef struct {
    int error, cancellation;
    sigset_t mask;
} thread_state_t;

static sigset_t only_sigpipe(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGPIPE);
    return set;
}

static void begin_output(thread_state_t *saved)
{
    saved->error = errno;
    saved->cancellation = rr_cancel_disable();
    const sigset_t sigpipe = only_sigpipe();
    pthread_sigmask(SIG_BLOCK, &sigpipe, &saved->mask);
}

/* Discards any SIGPIPE that the output raised. */
static void end_output(const thread_state_t *saved)
{
    const sigset_t sigpipe = only_sigpipe();
    if (!sigismember(&saved->mask, SIGPIPE))
        sigtimedwait(&sigpipe, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &saved->mask, NULL);
    rr_cancel_restore(saved->cancellation);
    errno = saved->error;
}

void rr_os_report_to_stderr(void (*report)(int fd))
{
    thread_state_t saved;
    begin_output(&saved);
    int fd = find_open_descriptor();
    if (fd >= 0) {
        report(fd);
    } else if ((fd = reopen()) >= 0) {
        report(fd);
        close(fd);
    }
    end_output(&saved);
}

void rr_os_warn(const char *const parts[])
{
    rr_text_t text = {.fd = find_open_descriptor()};
    if (text.fd < 0)
        return;
    thread_state_t saved;
    begin_output(&saved);
    rr_text_begin_message(&text);
    for (; *parts != NULL; parts++)
        rr_text_string(&text, *parts);
    rr_text_end_message(&text);
    end_output(&saved);
}
