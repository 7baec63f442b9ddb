/* Replaces a file atomically, without stdio. */
#include "os/output-file.h"

#include "os/wait.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    FILE_MODE = 0666
};

static int write_file(rr_output_t *output, const char *path, int how)
{
    /* O_NONBLOCK, so that a FIFO with no reader is an error and does not block. */
    const int fd =
        open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | how, FILE_MODE);
    if (fd < 0)
        return errno;
    fcntl(fd, F_SETFL, 0);
    rr_text_t text = {.fd = fd};
    output->fill(&text, output->scratch);
    const int error = rr_text_flush(&text);
    return close(fd) != 0 && error == 0 ? errno : error;
}

static int replace(rr_output_t *output)
{
    struct stat file;
    if (lstat(output->path, &file) == 0 && !S_ISREG(file.st_mode))
        return write_file(output, output->path, O_TRUNC);
    int error = write_file(output, output->temporary, O_EXCL);
    if (error == 0 && rename(output->temporary, output->path) != 0)
        error = errno;
    if (error != 0 && error != EEXIST)
        unlink(output->temporary);
    return error;
}

/* Frees two descriptors: one for the output, and one for `fill`. 1 and 2 stay open, since the path
 * may be /dev/stdout or /dev/stderr. */
static int run_helper(void *output)
{
    close(STDIN_FILENO);
    close(STDERR_FILENO + 1);
    return replace(output);
}

/* The helper shares this process's memory, but has a copy of its descriptors, and so may close
 * some. This thread is suspended meanwhile. The helper runs no signal handler, and neither SIGCHLD
 * nor a plain wait shows it to the program. */
static int replace_by_helper(rr_output_t *output)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    const pid_t helper = clone(run_helper, output->helper_stack + sizeof output->helper_stack,
                               CLONE_VM | CLONE_VFORK, output);
    int status;
    return helper > 0 && waitpid(helper, &status, __WALL) == helper && WIFEXITED(status)
               ? WEXITSTATUS(status)
               : EMFILE;
}

int rr_os_replace_file(rr_output_t *output)
{
    const int saved = errno;
    const int cancellation = rr_cancel_disable();
    sigset_t fatal, mask;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGPIPE);
    sigaddset(&fatal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &fatal, &mask);
    int error = replace(output);
    if (error == EPIPE || error == EFBIG) {
        sigdelset(&fatal, error == EPIPE ? SIGXFSZ : SIGPIPE);
        sigtimedwait(&fatal, NULL, &(struct timespec){0});
    }
    if (error == EMFILE)
        error = replace_by_helper(output);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    rr_cancel_restore(cancellation);
    errno = saved;
    return error;
}

bool rr_os_file_exists(const char *path)
{
    const int saved = errno;
    struct stat file;
    const bool exists = lstat(path, &file) == 0;
    errno = saved;
    return exists;
}

size_t rr_os_current_directory(char *to, size_t capacity)
{
    const int saved = errno;
    const size_t length = getcwd(to, capacity) != NULL ? strlen(to) : 0;
    errno = saved;
    return length;
}

int rr_os_handle_signal(int number, void (*handler)(int))
{
    const int saved = errno;
    /* A runtime with tiny stacks, such as Go's, needs the handler on its alternate one. */
    const struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART | SA_ONSTACK};
    const int error = sigaction(number, &action, NULL) != 0 ? errno : 0;
    errno = saved;
    return error;
}
