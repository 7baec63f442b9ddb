/* Writes a file whole or not at all, without stdio. */
#include "os/output-file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FILE_MODE = 0666
};

static int write_file(const char *path, int how, void (*fill)(rr_text_t *text))
{
    /* A pipe that has no reader is an error, and no reason to wait. */
    const int fd =
        open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | how, FILE_MODE);
    if (fd < 0)
        return errno;
    fcntl(fd, F_SETFL, 0);
    rr_text_t text = {.fd = fd};
    fill(&text);
    const int error = rr_text_flush(&text);
    return close(fd) != 0 && error == 0 ? errno : error;
}

static int replace(const char *path, const char *draft, void (*fill)(rr_text_t *text))
{
    struct stat file;
    if (lstat(path, &file) == 0 && !S_ISREG(file.st_mode))
        return write_file(path, O_TRUNC, fill);
    int error = write_file(draft, O_EXCL, fill);
    if (error == 0 && rename(draft, path) != 0)
        error = errno;
    if (error != 0 && error != EEXIST)
        unlink(draft);
    return error;
}

int rr_os_replace_file(const char *path, const char *draft, void (*fill)(rr_text_t *text))
{
    const int saved = errno;
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    sigset_t fatal, mask;
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGPIPE);
    sigaddset(&fatal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &fatal, &mask);
    const int error = replace(path, draft, fill);
    if (error == EPIPE || error == EFBIG) {
        sigdelset(&fatal, error == EPIPE ? SIGXFSZ : SIGPIPE);
        sigtimedwait(&fatal, NULL, &(struct timespec){0});
    }
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    pthread_setcancelstate(cancellation, NULL);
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

static bool copy_file(rr_text_t *text, const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    char bytes[sizeof text->buffer];
    bool any = false;
    for (ssize_t size; (size = read(fd, bytes, sizeof bytes)) > 0; any = true)
        rr_text_bytes(text, bytes, (size_t)size);
    close(fd);
    return any;
}

bool rr_os_copy_mappings(rr_text_t *text)
{
    const int saved = errno;
    /* The first is empty once the main thread has ended. */
    const bool found =
        copy_file(text, "/proc/self/maps") || copy_file(text, "/proc/thread-self/maps");
    errno = saved;
    return found;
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
