/* A locked file that is used through a mapping. Each call returns 0 or an errno value. */
#ifndef RR_OS_FILE_H
#define RR_OS_FILE_H

#include "os/compiler.h"

#include <sys/types.h>

typedef struct {
    int fd;
    pid_t opener;
    uint64_t size;
    bool has_holes;
    uint8_t *bytes;  /* the mapping, or NULL */
    size_t mapped;   /* its length */
    bool is_shared;  /* and its kind */
    char *temporary; /* the name of a draft, where the file system has no nameless files */
} rr_file_t;

/* Opens a regular file, and locks it for one writer or many readers: EBUSY if others have it, in
 * this process or any other. The kernel drops the lock of a process that dies. */
int rr_file_open(rr_file_t *file, const char *path, bool writable);

/* Makes an empty, locked file of mode 0600 that no one can see yet, beside `path`. */
int rr_file_draft(rr_file_t *file, const char *path);

/* Gives a draft its name, or EEXIST. The name survives a power cut. */
int rr_file_publish(rr_file_t *file, const char *path);

/* Unmaps, unlocks and closes; a draft is gone. */
void rr_file_close(rr_file_t *file);

/* Whether this is a child of the process that opened the file. */
bool rr_file_is_inherited(const rr_file_t *file);

/* A number that is unlikely to be given twice, and no secret. */
uint64_t rr_file_unique(void);

/* Reads `size` bytes; ENODATA if the file ends first. */
int rr_file_read(const rr_file_t *file, void *to, size_t size, uint64_t offset);

/* Makes the file at least `size` bytes long with disk blocks behind all of them, so that a store
 * to its mapping cannot raise SIGBUS. A failure keeps the old length. */
int rr_file_reserve(rr_file_t *file, uint64_t size);

/* Both map the whole file, in place of any other mapping; a failure may leave none. Stores to a
 * shared one reach the file. A private one is read-only until rr_file_protect lifts that. */
int rr_file_map_shared(rr_file_t *file);
int rr_file_map_private(rr_file_t *file);
int rr_file_protect(const rr_file_t *file, bool writable);

/* Waits until every store to the shared mapping is on the disk. */
int rr_file_sync(const rr_file_t *file);

/* Marks every page of the shared mapping to be written again. It changes no byte, whatever other
 * threads store meanwhile. */
void rr_file_touch(const rr_file_t *file);

#endif
