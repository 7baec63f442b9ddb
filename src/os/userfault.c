/* userfaultfd(2), by system calls that no other library can intercept. */
#include "os/userfault.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's interface as of Linux 6.8, which is newer than many systems' headers. */
enum {
    API = 0xAA,
    FEATURE_FORK = 1 << 1,
    FEATURE_REMAP = 1 << 2,
    FEATURE_REMOVE = 1 << 3,
    FEATURE_UNMAP = 1 << 6,
    FEATURE_POISON = 1 << 14,
    FEATURE_WP_ASYNC = 1 << 15,
    FEATURE_MOVE = 1 << 16,
    MODE_MISSING = 1 << 0,
    MODE_WP = 1 << 1,
    PROTECT = 1 << 0,
    EVENT_FAULT = 0x12,
    EVENT_FORK = 0x13,
    EVENT_REMAP = 0x14,
    EVENT_REMOVE = 0x15,
    EVENT_UNMAP = 0x16
};

/* Every request is an array of 64-bit words. */
#define REQUEST_NEW        _IO(API, 0x00)
#define REQUEST_REGISTER   _IOWR(API, 0x00, uint64_t[4])
#define REQUEST_UNREGISTER _IOR(API, 0x01, uint64_t[2])
#define REQUEST_WAKE       _IOR(API, 0x02, uint64_t[2])
#define REQUEST_COPY       _IOWR(API, 0x03, uint64_t[5])
#define REQUEST_ZERO       _IOWR(API, 0x04, uint64_t[4])
#define REQUEST_MOVE       _IOWR(API, 0x05, uint64_t[5])
#define REQUEST_PROTECT    _IOWR(API, 0x06, uint64_t[3])
#define REQUEST_POISON     _IOWR(API, 0x08, uint64_t[4])
#define REQUEST_API        _IOWR(API, 0x3F, uint64_t[3])

typedef struct {
    uint8_t event;
    uint8_t reserved[7];
    union {
        uint32_t fd;
        uint64_t words[3];
    };
} message_t;

enum {
    OPEN_FLAGS = O_CLOEXEC | O_NONBLOCK,
    NS_PER_SECOND = 1000000000
};

static int ask(int fd, unsigned long request, uint64_t *words)
{
    return syscall(SYS_ioctl, fd, request, words) == 0 ? 0 : errno;
}

/* The device serves those whom its permissions admit, whatever the system call would say. */
static int create(int *fd)
{
    *fd = (int)syscall(SYS_userfaultfd, OPEN_FLAGS);
    if (*fd >= 0)
        return 0;
    const int error = errno;
    const long device = syscall(SYS_openat, AT_FDCWD, "/dev/userfaultfd", O_RDWR | O_CLOEXEC);
    if (device < 0)
        return error;
    *fd = (int)syscall(SYS_ioctl, device, (unsigned long)REQUEST_NEW, (long)OPEN_FLAGS);
    syscall(SYS_close, device);
    return *fd >= 0 ? 0 : error;
}

int rr_uffd_open(unsigned hearing, int *fd)
{
    uint64_t words[3] = {API, FEATURE_MOVE | FEATURE_POISON | FEATURE_WP_ASYNC};
    if (hearing & RR_UFFD_HEAR_CHANGES)
        words[1] |= FEATURE_REMAP | FEATURE_REMOVE | FEATURE_UNMAP;
    if (hearing & RR_UFFD_HEAR_FORKS)
        words[1] |= FEATURE_FORK;
    const uint64_t wanted = words[1];
    int error = create(fd);
    if (error != 0)
        return error;
    error = ask(*fd, REQUEST_API, words);
    if (error == EINVAL || (error == 0 && (words[1] & wanted) != wanted))
        error = ENOSYS;
    if (error != 0) {
        syscall(SYS_close, *fd);
        *fd = -1;
    }
    return error;
}

int rr_uffd_register(int fd, uintptr_t start, size_t size, bool faults)
{
    return ask(fd, REQUEST_REGISTER,
               (uint64_t[4]){start, size, faults ? MODE_MISSING | MODE_WP : MODE_WP});
}

int rr_uffd_unregister(int fd, uintptr_t start, size_t size)
{
    return ask(fd, REQUEST_UNREGISTER, (uint64_t[2]){start, size});
}

int rr_uffd_watch(int fd, uintptr_t start, size_t size)
{
    return ask(fd, REQUEST_PROTECT, (uint64_t[3]){start, size, PROTECT});
}

void rr_uffd_wake(int fd, uintptr_t start, size_t size)
{
    ask(fd, REQUEST_WAKE, (uint64_t[2]){start, size});
}

/* The last word of the request comes back as the bytes done, or as a negated error. */
static rr_uffd_result_t fill(int fd, unsigned long request, uint64_t *words, size_t count)
{
    const int error = ask(fd, request, words);
    const int64_t done = (int64_t)words[count - 1];
    return done > 0 ? (rr_uffd_result_t){(size_t)done, 0} : (rr_uffd_result_t){0, error};
}

rr_uffd_result_t rr_uffd_move(int fd, uintptr_t to, uintptr_t from, size_t size)
{
    uint64_t words[5] = {to, from, size};
    return fill(fd, REQUEST_MOVE, words, RR_COUNT(words));
}

rr_uffd_result_t rr_uffd_copy(int fd, uintptr_t to, uintptr_t from, size_t size)
{
    uint64_t words[5] = {to, from, size};
    return fill(fd, REQUEST_COPY, words, RR_COUNT(words));
}

rr_uffd_result_t rr_uffd_zero(int fd, uintptr_t to, size_t size)
{
    uint64_t words[4] = {to, size};
    return fill(fd, REQUEST_ZERO, words, RR_COUNT(words));
}

rr_uffd_result_t rr_uffd_poison(int fd, uintptr_t to, size_t size)
{
    uint64_t words[4] = {to, size};
    return fill(fd, REQUEST_POISON, words, RR_COUNT(words));
}

int rr_uffd_read(int fd, rr_uffd_event_t *event)
{
    message_t message;
    if (syscall(SYS_read, fd, &message, sizeof message) < 0)
        return errno;
    const uintptr_t first = (uintptr_t)message.words[0], second = (uintptr_t)message.words[1];
    switch (message.event) {
    case EVENT_FAULT:
        *event = (rr_uffd_event_t){.kind = RR_UFFD_FAULT, .start = second};
        return 0;
    case EVENT_REMOVE:
        *event = (rr_uffd_event_t){.kind = RR_UFFD_PURGE, .start = first, .size = second - first};
        return 0;
    case EVENT_UNMAP:
        *event = (rr_uffd_event_t){.kind = RR_UFFD_UNMAP, .start = first, .size = second - first};
        return 0;
    case EVENT_REMAP:
        *event = (rr_uffd_event_t){
            .kind = RR_UFFD_REMAP, .start = first, .to = second, .size = (size_t)message.words[2]};
        return 0;
    case EVENT_FORK:
        *event = (rr_uffd_event_t){.kind = RR_UFFD_FORK, .child = (int)message.fd};
        return 0;
    default:
        return EPROTO;
    }
}

unsigned rr_uffd_wait(int first, int second, uint64_t nanoseconds)
{
    struct pollfd fds[2] = {{.fd = first, .events = POLLIN}, {.fd = second, .events = POLLIN}};
    long time[2] = {(long)(nanoseconds / NS_PER_SECOND), (long)(nanoseconds % NS_PER_SECOND)};
    if (syscall(SYS_ppoll, fds, RR_COUNT(fds), time, NULL, 0L) >= 0)
        return (fds[0].revents != 0 ? 1U : 0) | (fds[1].revents != 0 ? 2U : 0);
    /* poll refuses more descriptors than RLIMIT_NOFILE, which a sandbox may have set to 0. */
    fd_set set = {0};
    for (size_t i = 0; i < RR_COUNT(fds); i++)
        if (fds[i].fd >= 0)
            FD_SET((size_t)fds[i].fd, &set);
    const long count = (first > second ? first : second) + 1;
    if (syscall(SYS_pselect6, count, &set, NULL, NULL, time, NULL) <= 0)
        return 0;
    return (first >= 0 && FD_ISSET((size_t)first, &set) ? 1U : 0) |
           (second >= 0 && FD_ISSET((size_t)second, &set) ? 2U : 0);
}
