/* A client's mappings, as they were at the start of its last round.
 *
 * In the monitor's comments, a "constant" is a page of an RR_MAPPING_CONSTANT mapping: code,
 * read-only data, or a data file that is mapped read-only. */
#ifndef RR_PROTECT_MONITOR_MAPPINGS_H
#define RR_PROTECT_MONITOR_MAPPINGS_H

#include "protect/monitor/clients.h"

typedef enum {
    RR_MAPPING_IGNORED,
    RR_MAPPING_DATA,    /* private memory whose writes are tracked */
    RR_MAPPING_CONSTANT /* a file that was never writable here, and so needs no tracking */
} rr_mapping_kind_t;

/* What stores a mapped file. */
typedef enum {
    RR_STORAGE_UNKNOWN,
    RR_STORAGE_DISK,
    RR_STORAGE_CACHE_ONLY, /* nothing can be read but the page cache */
    RR_STORAGE_LAYER,      /* of an overlay, which may be either of those */
    RR_STORAGE_FUSE        /* whose server could hold up the monitor */
} rr_storage_t;

typedef struct {
    rr_mapping_line_t line;
    rr_mapping_kind_t kind;
    int64_t changed; /* the file's ctime from before its check data; 0 if not trusted */
    size_t name;     /* an offset among the client's names */
    rr_storage_t storage;
    bool is_on_disk; /* so a flip in the page cache can be told from a write */
    bool has_details;
    bool is_device;  /* or a ring or socket */
    bool is_program; /* part of a file that is also mapped as private code */
} rr_mapping_t;

/* Reads the client's mappings again. False if memory was too short to list them all. */
bool rr_mappings_refresh(rr_client_t *client);

/* The first mapping that ends above `address`. The rest follow it, up to rr_mappings_end. */
rr_mapping_t *rr_mappings_from(const rr_client_t *client, uint64_t address);

RR_INLINE rr_mapping_t *rr_mappings_end(const rr_client_t *client)
{
    return (rr_mapping_t *)client->mappings.list.items + client->mappings.list.count;
}

RR_INLINE const char *rr_mapping_name(const rr_client_t *client, const rr_mapping_t *mapping)
{
    return (const char *)client->mappings.names.items + mapping->name;
}

/* Code and constants, relocated ones too. */
RR_INLINE bool rr_mapping_is_read_only_file(const rr_mapping_t *mapping)
{
    return mapping->line.inode != 0 && !mapping->line.writable;
}

/* Whether a constant is, at this moment, still at `address` and has still never been writable. If
 * not, it is ignored until the next refresh. It takes time in proportion to the client's size. */
bool rr_mapping_is_unchanged(rr_client_t *client, rr_mapping_t *mapping, uintptr_t address);

#endif
