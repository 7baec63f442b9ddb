/* The monitor's record of each process that it protects. */
#ifndef RR_PROTECT_MONITOR_CLIENTS_H
#define RR_PROTECT_MONITOR_CLIENTS_H

#include "os/proc.h"
#include "protect/monitor/chunks.h"
#include "protect/protocol.h"

/* What is set at registration. It has a checksum, since a flipped descriptor could name another
 * process. */
typedef struct {
    rr_registration_t settings;
    int fds[RR_FD_COUNT];
    uint32_t pid, user, group; /* the last two are the sender's */
    uint64_t arrival;          /* by CLOCK_MONOTONIC */
    int64_t start_time;        /* the same by CLOCK_REALTIME */
} rr_client_config_t;

/* A thread that may be in a direct read, with its counters from when that was first suspected. */
typedef struct {
    uint32_t thread;
    uint64_t reads, user_time, system_time;
} rr_reader_t;

enum {
    RR_MAX_READERS = 64
};

typedef struct rr_client {
    struct rr_client *next;
    rr_client_config_t config;
    uint64_t checksum;

    rr_proc_status_t status;
    uint64_t status_time;
    int thread;      /* the /proc directory of a live thread */
    bool is_tracked; /* its userfaultfd is in use */
    bool is_being_killed;
    bool may_trace; /* the monitor has ptrace access to it */

    struct {
        rr_array_t list, names;
        uint64_t locked_kib; /* when "smaps" was last read */
        bool needs_details;
    } mappings;
    rr_array_t chunks;

    struct {
        uint64_t due, cursor;
        uint64_t armed;      /* when the last round that could arm pages ended */
        uint64_t held_until; /* when the debt for its page faults is repaid */
        uint64_t cost, last_cost;
        unsigned number;
        bool is_running, idle_time_passed, is_free_of_pins, may_arm;
    } round;

    struct {
        uint64_t unsafe_since, unsafe_until, direct_until;
        rr_reader_t readers[RR_MAX_READERS];
        size_t reader_count;
        unsigned unsafe_rounds;   /* consecutive rounds in which a pin was possible */
        unsigned evidence_rounds; /* consecutive rounds with evidence of a long-term pin */
        bool has_warned, had_userfaultfd;
    } pins;

    struct {
        uint64_t cursor, heap_at, heap_before, ended;
        unsigned number;
    } pass;

    uint32_t scrub_requests;
    rr_page_counts_t counts; /* the sum over its chunks */
    rr_status_t metrics;
} rr_client_t;

extern RR_HIDDEN rr_client_t *rr_clients;
extern RR_HIDDEN size_t rr_client_count;

/* Takes over the descriptors, unless it returns NULL for lack of memory. */
rr_client_t *rr_client_add(const rr_client_config_t *config);

/* Closing its userfaultfd leaves the process as if it had never been protected. */
void rr_client_remove(rr_client_t *client);

void rr_client_close_userfault(rr_client_t *client);

/* Whether the process still has the memory that it registered, and its record is undamaged. */
bool rr_client_is_alive(const rr_client_t *client);
bool rr_client_is_intact(const rr_client_t *client);

/* Reads /proc/PID/status again, if the copy is older than `age`. */
void rr_client_refresh(rr_client_t *client, uint64_t age);

/* Through /proc/PID/mem. Each returns whether all the bytes were transferred. */
bool rr_client_read(const rr_client_t *client, void *to, uint64_t address, size_t size);
bool rr_client_write(const rr_client_t *client, const void *from, uint64_t address, size_t size);

/* False if it has none, or has unmapped it. */
bool rr_client_read_mailbox(const rr_client_t *client, rr_mailbox_t *mailbox);

/* Whether the process has declared that it write-protects pages itself, which hides their writes.
 */
bool rr_client_tracks_writes(const rr_client_t *client);

/* Opens files with the client's credentials from now on, or for NULL with the monitor's own. */
void rr_client_open_files_as(const rr_client_t *client);

#endif
