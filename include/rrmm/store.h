/*
 * The store: named objects in a file, which survive restarts, crashes and flipped bits.
 * See rrmm_store_open(3), and rrmm-store(5) for the format.
 *
 * An object is a protected value, copied in and out and corrected when read, or a plain block,
 * used in place and not protected. Every change is atomic, and durable when it returns 0.
 * Threads may share a store. Each call returns 0 or an errno value; all of them may give
 *
 *     EINVAL        a null pointer, an empty name, or an object of the other kind
 *     ENAMETOOLONG  a name of more than RRMM_STORE_NAME_MAX bytes
 *     EBADMSG       damage beyond repair
 *
 * Those that change the store may also give EROFS, or the error of a failed sync, such as EIO.
 * A durable change, a sync and a live reader's calls give ESTALE once the path no longer names the
 * file.
 */
#ifndef RRMM_STORE_H
#define RRMM_STORE_H

#include <rrmm/base.h>

RRMM_BEGIN_DECLS

#define RRMM_STORE_NAME_MAX  255   /* bytes, without the final NUL */
#define RRMM_STORE_BATCH_MAX 10000 /* changes in one rrmm_store_apply */
#define RRMM_STORE_SIZE_MIN  16384
#define RRMM_STORE_SIZE_MAX  (UINT64_C(1) << 39) /* or what the address space can map */

typedef struct rrmm_store rrmm_store_t;

/* A position in a plain block that stays valid wherever the file is mapped. 0 is the null link. */
typedef uint64_t rrmm_store_link_t;

enum {
    RRMM_STORE_CREATE = 1 << 0, /* make the file, of `size` bytes, if it is not there */
    RRMM_STORE_RDONLY = 1 << 1,
    RRMM_STORE_NOSYNC = 1 << 2, /* survives a killed process, not a power cut */
    RRMM_STORE_LIVE = 1 << 3    /* with RDONLY: works while a writer does, and blocks none */
};

typedef enum {
    RRMM_STORE_VALUE = 1,
    RRMM_STORE_BLOCK = 2
} rrmm_store_kind_t;

typedef struct {
    const char *name;
    size_t size;
    rrmm_store_kind_t kind;
    size_t reserved[4];
} rrmm_store_entry_t;

typedef struct {
    size_t size;           /* of the store, as created or grown */
    size_t capacity, used; /* bytes for objects, overhead included; bytes in use */
    size_t objects;
    uint64_t corrected, uncorrectable; /* events since the store was opened */
    uint64_t version;                  /* of the file's format: 1 or 3 */
    uint64_t reserved[9];
} rrmm_store_stats_t;

/* What one check or scrub found. */
typedef struct {
    uint64_t corrected, uncorrectable;
    uint64_t rebuilt;     /* 1 if the bookkeeping was rebuilt */
    uint64_t lost;        /* objects that were lost along with their names */
    uint64_t change_lost; /* 1 if damage to the log may have lost the last change */
    uint64_t reserved[3];
} rrmm_store_report_t;

enum {
    RRMM_STORE_CHANGE_REMOVE = 1 << 0
};

typedef struct {
    const char *name;
    const void *data;
    size_t size;
    unsigned flags; /* 0 puts a value; RRMM_STORE_CHANGE_REMOVE removes the name */
    size_t reserved[2];
} rrmm_store_change_t;

typedef struct {
    const char *name;
    void *to;
    size_t capacity;
    size_t size; /* out */
    int error;   /* out: what rrmm_store_get would give */
    size_t reserved[2];
} rrmm_store_read_t;

/* Returns 0 to continue. `entry` is valid only during the call. */
typedef int rrmm_store_list_fn(void *data, const rrmm_store_entry_t *entry);

/* Opens a store for one writer or many readers; other opens get EBUSY, except with RRMM_STORE_LIVE.
 * `size` is read only if the file has to be made. A file is refused, untouched, with ENODATA if it
 * is truncated, EMEDIUMTYPE if it is not a store, ENOTSUP if its format is newer, and EBADMSG if
 * its size is lost. Constant time; linear in the size to create, after damage to the header or the
 * log, or after a crash while clearing, growing or applying a long batch. */
RRMM_API int rrmm_store_open(rrmm_store_t **store, const char *path, size_t size, unsigned flags);

/* Syncs, unless RRMM_STORE_NOSYNC. The store is closed even if that fails. NULL is ignored. */
RRMM_API int rrmm_store_close(rrmm_store_t *store);

/* Enlarges a closed store to `size` bytes; links stay valid. Linear in the size. */
RRMM_API int rrmm_store_grow(const char *path, size_t size);

/* Converts a closed store to the newest format, atomically, by putting a new file in its place;
 * links stay valid. EMLINK, EXDEV or EPERM if that would lose a hard link, a mount or the owner.
 * Linear in the size. */
RRMM_API int rrmm_store_upgrade(const char *path);

/* Sets a value. ENOSPC unless it fits beside the old one; EEXIST if `name` is a plain block.
 * Linear in `size`, and one sync, or two above 64 KiB; none if the value is unchanged. */
RRMM_API int rrmm_store_put(rrmm_store_t *store, const char *name, const void *data, size_t size);

/* Copies a value out, and sets `*size` unless `size` is NULL. ERANGE, with the size, if it is
 * larger than `capacity`. Linear in the size; does not wait for another thread's change to sync. */
RRMM_API int rrmm_store_get(rrmm_store_t *store, const char *name, void *to, size_t capacity,
                            size_t *size);

/* Makes all of the changes, in order, or none; E2BIG above RRMM_STORE_BATCH_MAX. The new values
 * must fit beside the old. Linear in their size and number, and two syncs at most. */
RRMM_API int rrmm_store_apply(rrmm_store_t *store, const rrmm_store_change_t *changes,
                              size_t count);

/* Does all of the reads from one consistent state, and returns the first of their errors. */
RRMM_API int rrmm_store_get_many(rrmm_store_t *store, rrmm_store_read_t *reads, size_t count);

/* Makes a plain block, zero-filled and aligned to 16 bytes, or gives EEXIST or ENOSPC. `*ptr`
 * is valid until the block is removed or the store closed. Linear in `size`, and two syncs. */
RRMM_API int rrmm_store_alloc(rrmm_store_t *store, const char *name, size_t size, void **ptr);

/* Finds a plain block; `ptr` and `size` may be NULL. Constant expected time. */
RRMM_API int rrmm_store_find(rrmm_store_t *store, const char *name, void **ptr, size_t *size);

/* Makes all that was written to plain blocks durable, under RRMM_STORE_NOSYNC too. */
RRMM_API int rrmm_store_sync(rrmm_store_t *store);

/* Convert between a pointer into a plain block and a link, in constant time. NULL corresponds to 0.
 * ERANGE if the position, or `size` bytes from it, is outside the store's heap. */
RRMM_API int rrmm_store_link(rrmm_store_t *store, const void *ptr, rrmm_store_link_t *link);
RRMM_API int rrmm_store_follow(rrmm_store_t *store, rrmm_store_link_t link, size_t size,
                               void **ptr);

/* As rename(2), removes any object named `to`. A block stays where it is. ENOSPC only if `to`
 * is new and longer than `from`. Constant expected time, and one sync. */
RRMM_API int rrmm_store_rename(rrmm_store_t *store, const char *from, const char *to);

/* Constant expected time, and one sync. */
RRMM_API int rrmm_store_remove(rrmm_store_t *store, const char *name);

/* Removes every object, damaged ones too. Linear in the size of the store, and three syncs. */
RRMM_API int rrmm_store_clear(rrmm_store_t *store);

/* Calls `fn` for the objects that were there at the start, in strcmp order, and returns the first
 * result that is not 0. `fn` may use and change the store. Linear in the size, and a sort. */
RRMM_API int rrmm_store_list(rrmm_store_t *store, rrmm_store_list_fn *fn, void *data);

/* Constant time. */
RRMM_API int rrmm_store_stats(rrmm_store_t *store, rrmm_store_stats_t *stats);

/* Both verify all bookkeeping and every value, and continue past damage; `report` may be NULL. The
 * check writes nothing, and the scrub repairs the file and rebuilds lost bookkeeping. Linear in the
 * size; changes wait. */
RRMM_API int rrmm_store_check(rrmm_store_t *store, rrmm_store_report_t *report);
RRMM_API int rrmm_store_scrub(rrmm_store_t *store, rrmm_store_report_t *report);

/* Copies the store, as of one moment and without what was removed, to `path`: EBADMSG if the store
 * is damaged. A file that is there keeps its owner, mode and links, and is changed only once the
 * copy is complete and durable. Linear in the size; this handle's changes wait. */
RRMM_API int rrmm_store_backup(rrmm_store_t *store, const char *path);

RRMM_END_DECLS

#endif
