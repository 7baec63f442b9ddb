/* userfaultfd(2): one thread hears of the others' page faults, and moves pages without copying
 * them. Addresses are numbers here, since most of them must not be followed. No call allocates;
 * any may change errno. */
#ifndef RR_OS_USERFAULT_H
#define RR_OS_USERFAULT_H

#include "os/compiler.h"

/* What a descriptor hears of, beside faults. The thread that causes an event waits until the event
 * is read. From its start until that thread has run again, every fill and move gives EAGAIN. */
enum {
    RR_UFFD_HEAR_CHANGES = 1 << 0,
    RR_UFFD_HEAR_FORKS = 1 << 1 /* needs CAP_SYS_PTRACE */
};

/* 0; EPERM or EACCES if it is not permitted; ENOSYS if the kernel lacks it or one of the features
 * that this file uses; or another error. */
int rr_uffd_open(unsigned hearing, int *fd);

/* From now on a touch of an absent page in the range waits for a fill or a move, if `faults`.
 * Otherwise the range only becomes a place that pages may be moved to. 0 or an error. */
int rr_uffd_register(int fd, uintptr_t start, size_t size, bool faults);
int rr_uffd_unregister(int fd, uintptr_t start, size_t size);

/* Marks present pages, until they are next written. No thread waits for that. */
int rr_uffd_watch(int fd, uintptr_t start, size_t size);

typedef struct {
    size_t done; /* bytes, from the start; if there are any, the error is 0 */
    int error;
} rr_uffd_result_t;

/* Each fills absent pages of a range that is registered with `fd`, and wakes those who wait. The
 * range must lie in one mapping. */
rr_uffd_result_t rr_uffd_move(int fd, uintptr_t to, uintptr_t from, size_t size);
rr_uffd_result_t rr_uffd_copy(int fd, uintptr_t to, uintptr_t from, size_t size);
rr_uffd_result_t rr_uffd_zero(int fd, uintptr_t to, size_t size);
rr_uffd_result_t rr_uffd_poison(int fd, uintptr_t to, size_t size); /* a touch raises SIGBUS */

/* Has every thread that waits in the range try again. */
void rr_uffd_wake(int fd, uintptr_t start, size_t size);

typedef struct {
    enum {
        RR_UFFD_FAULT, /* on the page at `start` */
        RR_UFFD_PURGE, /* the range will lose its pages, some time after this is read */
        RR_UFFD_UNMAP, /* the range is gone */
        RR_UFFD_REMAP, /* the range has moved to `to`, and is registered there */
        RR_UFFD_FORK   /* `child` is a new descriptor for the child's copy of every range */
    } kind;
    uintptr_t start, to;
    size_t size;
    int child;
} rr_uffd_event_t;

/* 0, EAGAIN if there is none, or another error. Faults come before other events. */
int rr_uffd_read(int fd, rr_uffd_event_t *event);

/* Waits until one of two descriptors has an event, or the time is up. Gives a bit for each that
 * has. A negative descriptor never has. */
unsigned rr_uffd_wait(int first, int second, uint64_t nanoseconds);

#endif
