/* The reader of /proc's text files. No call allocates, changes errno or is a cancellation point. */
#ifndef RR_OS_PROC_H
#define RR_OS_PROC_H

#include "os/descriptor.h"

/* Opens "maps", "mem" or another of the calling thread's files: a descriptor, or a negative errno
 * value. */
int rr_os_proc_open(const char *name, bool writable);

/* Opens /proc/PID. */
int rr_proc_open_process(uint32_t pid);

/* Whether a file is the kernel's, and not one that an emulator has made in its place. */
bool rr_proc_is_procfs(int fd);

/* Whether the process runs a program that is set-uid, set-gid or has capabilities; true if that is
 * unknown. */
bool rr_proc_gained_privilege(int directory);

/* Reads a file line by line. Initialise it as {.fd = ...}. */
typedef struct {
    int fd;
    size_t position, at, length;
    char buffer[1024];
} rr_proc_reader_t;

/* Copies the next line without its newline, truncated if necessary. False after the last. */
bool rr_proc_line(rr_proc_reader_t *reader, char *line, size_t size);

/* A file of one line, without its last newline; empty if it cannot be read. */
void rr_proc_read_line(int directory, const char *name, char *line, size_t size);

/* The number after `key`, which starts a line of a file; false if there is none. */
bool rr_proc_field(int directory, const char *name, const char *key, unsigned base,
                   uint64_t *value);

/* The type of the file system with that mount id, or with that device as in rr_mapping_line_t. It
 * is empty if the process sees none. Unlike statfs(2), this never waits for a server. */
typedef struct {
    char name[32];
} rr_mount_type_t;
rr_mount_type_t rr_proc_mount_type(int directory, uint64_t key, bool by_device);

/* Fields of "stat", numbered as in proc(5). */
enum {
    RR_STAT_STATE = 3,
    RR_STAT_USER_TIME = 14, /* the system time follows */
    RR_STAT_ARGUMENTS = 48  /* the address of the arguments; their end follows */
};

/* The line from that field on; empty if it is shorter. */
const char *rr_proc_stat_field(const char *line, unsigned field);

typedef struct {
    uintptr_t start, end;
    uint64_t offset, device, inode; /* the inode is 0 where there is no file */
    bool readable, writable, executable, shared;
    /* From "smaps" alone. */
    bool locked, has_anonymous_pages;
    bool was_writable; /* or may have been, at some time */
} rr_mapping_line_t;

enum {
    RR_MAPPING_NAME = 512 /* bytes for a name, which is truncated if necessary */
};

/* The next mapping upwards in "maps" or "smaps"; false after the last. `name` may be NULL. */
bool rr_proc_mapping(rr_proc_reader_t *maps, rr_mapping_line_t *mapping, char *name);

/* The next that ends above `address`. */
bool rr_proc_seek_mapping(rr_proc_reader_t *maps, uintptr_t address, rr_mapping_line_t *mapping);

/* Whether two private mappings are adjacent, and "maps" shows nothing that would prevent a
 * merge. */
bool rr_proc_could_merge(const rr_mapping_line_t *low, const rr_mapping_line_t *high);

/* Adds what "smaps" says of the mapping that was just read from it. */
bool rr_proc_mapping_details(rr_proc_reader_t *smaps, rr_mapping_line_t *mapping);

typedef struct {
    uint64_t user, group; /* effective */
    uint64_t tracer;
    uint64_t resident_kib, anonymous_kib, shared_kib, locked_kib, pinned_kib;
    uint64_t filters;         /* of seccomp; 1 for any number before Linux 5.9 */
    uint64_t handled_signals; /* a bit for each that is caught, ignored or blocked */
    bool has_memory;          /* false for a thread that has ended */
} rr_proc_status_t;

/* Reads "status" in a process's or a thread's directory in /proc. */
bool rr_proc_status(int directory, rr_proc_status_t *status);

/* The same for the calling thread. */
bool rr_proc_own_status(rr_proc_status_t *status);

#endif
