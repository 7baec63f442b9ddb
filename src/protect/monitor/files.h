/* The files behind a client's mappings. They are found by name, with the client's credentials, and
 * none is kept open: that would keep its file system from being unmounted. */
#ifndef RR_PROTECT_MONITOR_FILES_H
#define RR_PROTECT_MONITOR_FILES_H

#include "ecc/page.h"
#include "protect/monitor/mappings.h"

/* File times advance in clock ticks, so a ctime newer than this could hide a second change. */
#define RR_MIN_CTIME_AGE (int64_t)(20 * RR_MILLISECOND)

/* Sets `changed` if it is not yet known, and clears it for a deleted file. Also finds devices, and
 * what stores the file. */
void rr_file_examine_mapped(const rr_client_t *client, rr_mapping_t *mapping, const char *name);

/* A descriptor, or -1 if the file is gone or has changed; `changed` is then cleared. */
int rr_file_open_mapped(const rr_client_t *client, rr_mapping_t *mapping);

bool rr_file_is_unchanged(int fd, const rr_mapping_t *mapping);

/* Reads what belongs at an address. The end of the file is padded with zeros. */
bool rr_file_read_mapped(int fd, const rr_mapping_t *mapping, uintptr_t address, rr_page_t *page);

/* The same from the disk and not the page cache; false if the file system cannot. */
bool rr_file_read_disk(int fd, const rr_mapping_t *mapping, uintptr_t address, rr_page_t *page);

/* Drops that page from the page cache, once nobody maps it. */
void rr_file_uncache_mapped(int fd, const rr_mapping_t *mapping, uintptr_t address);

/* Whether it is an ELF file from before the client started. Nobody writes those in place. */
bool rr_file_is_installed_program(int fd, const rr_client_t *client, const rr_mapping_t *mapping);

#endif
