/* The run-time settings of RRMM_OPTIONS. */
#ifndef RR_MALLOC_OPTIONS_H
#define RR_MALLOC_OPTIONS_H

#include "os/compiler.h"

typedef struct {
    bool stats, json, check;
    size_t realtime; /* the size of the real-time heap, or 0 */
} rr_options_t;

/* Reads a list such as "stats=1, realtime=256M", where a later item wins. Each bad item gets one
 * line on standard error and is skipped. NULL is the empty list. */
rr_options_t rr_options_parse(const char *list);

/* Reads a size as people type it: "4096", "256M", "256m", " 256 MiB ", "1.5GB". Every unit is a
 * power of 1,024. False, leaving `size` alone, for anything else or beyond SIZE_MAX. */
bool rr_parse_size(const char *text, size_t length, size_t *size);

#endif
