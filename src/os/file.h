/* A file that is used through a mapping. Each call returns 0 or an errno value. All but
 * rr_file_msync and rr_file_write may be cancellation points. */
#ifndef RR_OS_FILE_H
#define RR_OS_FILE_H

#include "os/compiler.h"

#include <sys/types.h>

typedef struct {
    uint8_t *bytes; /* the mapping, or NULL */
    size_t mapped;  /* its length */
    uint64_t size;
    char *temporary; /* the path of a temporary file, where O_TMPFILE is not available */
    int fd;
    pid_t opener;
    bool has_holes;
} rr_file_t;

typedef enum {
    RR_FILE_WRITE,        /* excludes writers and readers */
    RR_FILE_READ,         /* excludes writers */
    RR_FILE_REPLACE,      /* the same, and needs write permission */
    RR_FILE_READ_UNLOCKED /* takes no lock, and ignores those of others */
} rr_file_role_t;

/* Opens a regular file: EBUSY if a conflicting lock is held, in this process or any other. The
 * kernel drops the lock of a process that dies. */
int rr_file_open(rr_file_t *file, const char *path, rr_file_role_t role);

/* Changes the lock to that of another role. After EBUSY there may be none. */
int rr_file_lock(const rr_file_t *file, rr_file_role_t role);

/* Brings `size` and `has_holes` up to date. */
int rr_file_update_size(rr_file_t *file);

/* Creates an empty, locked temporary file of mode 0600 in the directory of `path`. */
int rr_file_create_temporary(rr_file_t *file, const char *path);

/* Links a temporary file at `path`, or returns EEXIST. The name survives a power cut. */
int rr_file_publish(rr_file_t *file, const char *path);

/* The same, but replaces any file at `path`, which must not be a symbolic link: EXDEV if it is a
 * mount point. */
int rr_file_replace(rr_file_t *file, const char *path);

/* The path of `name` in the directory of `path`, from malloc; or NULL. */
char *rr_path_beside(const char *path, const char *name);

/* Unmaps, unlocks and closes; a temporary file is deleted. */
void rr_file_close(rr_file_t *file);

/* Whether this is a child of the process that opened the file. */
bool rr_file_is_inherited(const rr_file_t *file);

/* A number that is unlikely to repeat. It is predictable. */
uint64_t rr_file_unique(void);

/* Reads `size` bytes; ENODATA if the file ends first. */
int rr_file_read(const rr_file_t *file, void *to, size_t size, uint64_t offset);

/* Writes `size` bytes. It may extend the file, but does not update `file->size`. */
int rr_file_write(const rr_file_t *file, const void *from, size_t size, uint64_t offset);

/* Makes the file at least `size` bytes long with disk blocks behind all of them, so that a store
 * to its mapping cannot raise SIGBUS. A failure keeps the old length. */
int rr_file_reserve(rr_file_t *file, uint64_t size);

/* Waits until all that was written is on the disk. */
int rr_file_fdatasync(const rr_file_t *file);

/* Truncates the file to `size` bytes. */
int rr_file_truncate(const rr_file_t *file, uint64_t size);

typedef enum {
    RR_MAP_WRITE,  /* stores reach the file; ENODEV if its file system cannot do that */
    RR_MAP_READ,   /* read-only, and shows others' writes */
    RR_MAP_PRIVATE /* copy-on-write; read-only until rr_file_protect changes that */
} rr_map_kind_t;

/* Maps the first `length` bytes, in place of any other mapping; a failure may leave none. After
 * mlockall(2), each page is locked when it is first touched. A fault reads one page only. */
int rr_file_map(rr_file_t *file, uint64_t length, rr_map_kind_t kind);
void rr_file_unmap(rr_file_t *file);
int rr_file_protect(const rr_file_t *file, bool writable);

/* Sets whether a fault in the mapping reads the pages around it too. */
void rr_file_set_readahead(const rr_file_t *file, bool reads_ahead);

/* Waits until every store to the shared mapping is on the disk. */
int rr_file_msync(const rr_file_t *file);

/* Dirties these pages of a writable mapping, so that a shared one writes them to disk again and a
 * private one copies them. It changes no byte, even while other threads write. */
void rr_file_dirty_pages(const rr_file_t *file, size_t start, size_t size);

/* Reads the file with O_DIRECT, and calls `differs` for each page that cannot be read or differs
 * from the mapping. It does nothing if the file system lacks O_DIRECT. */
typedef void rr_piece_fn(void *context, size_t start, size_t size);
int rr_file_compare(const rr_file_t *file, rr_piece_fn *differs, void *context);

/* Drops the clean pages of the file from the page cache. */
void rr_file_drop_cache(const rr_file_t *file);

/* Shared locks on byte ranges, by which the users of a file signal to each other. They need no
 * write permission, block nobody, and are released when their holder dies. Ranges lie below 2^63,
 * and adjacent ones merge. */
typedef struct {
    uint64_t start, end;
} rr_file_range_t;

int rr_file_lock_range(const rr_file_t *file, rr_file_range_t range);
void rr_file_unlock_range(const rr_file_t *file, rr_file_range_t range);

/* A range that another holder has locked and that overlaps this one, or {0, 0}. */
rr_file_range_t rr_file_find_range(const rr_file_t *file, rr_file_range_t range);

#endif
