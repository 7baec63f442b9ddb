/* What passes between a protected process, the rrmm command and the monitor. Each connection
 * carries one request, and at most one reply. */
#ifndef RR_PROTECT_PROTOCOL_H
#define RR_PROTECT_PROTOCOL_H

#include "os/compiler.h"
#include "os/wait.h"

#include <stdatomic.h>

/* The 1 is the protocol's version. It is in the names of the monitor's program and socket, so that
 * different versions never connect: raise it, here and in local.mk, with any change to this file.
 */
#define RR_MONITOR_NAME    "rrmm-monitor"
#define RR_MONITOR_PROGRAM RR_MONITOR_NAME "-1"

enum {
    RR_LOG_NAME = 1024,
    RR_BACKLOG = 64, /* queued registrations hold descriptors, which count against RLIMIT_NOFILE */
    RR_STATUS_BATCH = 32 /* processes in one reply */
};

typedef enum {
    RR_CONFIGURE = 1, /* from the process that starts the monitor */
    RR_REGISTER,      /* protect the sender */
    RR_RELEASE,       /* the sender wants a range for a userfaultfd of its own; an empty reply */
    RR_STATUS         /* the reply is an array of rr_status_t, in order of process id */
} rr_request_kind_t;

/* The descriptors that come with RR_REGISTER, in this order. */
enum {
    RR_FD_DIRECTORY, /* /proc/PID */
    RR_FD_MEMORY,
    RR_FD_PAGEMAP,
    RR_FD_MAPS,
    RR_FD_SMAPS,
    RR_FD_USERFAULT,
    RR_FD_COUNT
};

/* Their file names in /proc/PID. */
#define RR_FD_NAMES ".", "mem", "pagemap", "maps", "smaps"

typedef struct {
    uint32_t cpu_percent;
    char log[RR_LOG_NAME]; /* an absolute path, "syslog", "stderr" or nothing */
} rr_configuration_t;

typedef struct {
    uint64_t mailbox, nonce; /* the address of an rr_mailbox_t, or 0 */
    uint64_t heap;           /* of real-time malloc, or 0 */
    uint64_t stderr_inode;   /* of the standard error that it started with */
    uint32_t pid;            /* 0, or the process on whose behalf the monitor's own user sends it */
    uint32_t sent;           /* a bit for each RR_FD_ that comes with it */
    uint32_t idle_ms;
    uint8_t code_only, dma, fatal;
} rr_registration_t;

typedef struct {
    uint64_t token; /* a secret of the process tree; RR_STATUS needs none */
    uint32_t kind;
    union {
        rr_configuration_t configuration;
        rr_registration_t registration;
        struct {
            uint64_t start, size; /* a size of 0 means all memory, permanently */
        } release;
        uint32_t after_pid; /* RR_STATUS */
    };
} rr_message_t;

/* Why memory is not covered. */
typedef enum {
    RR_UNCOVERED_BUSY,
    RR_UNCOVERED_SHARED,
    RR_UNCOVERED_LOCKED,
    RR_UNCOVERED_DEVICE,
    RR_UNCOVERED_UNTRACKED,
    RR_UNCOVERED_FILE,
    RR_UNCOVERED_REASONS
} rr_uncovered_t;

typedef struct {
    uint64_t private_bytes, resting_bytes, sealed_bytes;
    uint64_t corrected, uncorrectable, cpu_ns;
} rr_summary_t;

typedef struct {
    rr_summary_t summary;
    uint64_t resident_bytes, uncovered_bytes[RR_UNCOVERED_REASONS];
    uint64_t checked_bytes, pass_ns, age_ns;
    uint64_t repeated, retired_frames;
    uint64_t repeated_address, repeated_physical; /* of the latest repeat; physical may be 0 */
    uint32_t pid, monitor_pid;
    char name[64];
    char device_cause[160], untracked_cause[160]; /* for those two reasons */
} rr_status_t;

/* A page in the protected process, which the monitor writes as a debugger would. So statistics need
 * no connection, and never wait for the monitor. */
typedef struct {
    uint64_t nonce;
    uint8_t tracks_writes;           /* set by the process, in case its RR_RELEASE is lost */
    uint8_t announces_userfaultfd;   /* set by the process: it sends RR_RELEASE when needed */
    _Atomic uint32_t scrub_requests; /* raised for damage that only malloc can repair */
    struct {
        uint64_t time; /* by CLOCK_MONOTONIC; it is renewed each second */
        rr_summary_t summary;
    } report;
} rr_mailbox_t;

#endif
