/* The settings of protection, as RRMM_OPTIONS gives them. */
#ifndef RR_PROTECT_SETTINGS_H
#define RR_PROTECT_SETTINGS_H

#include "os/compiler.h"

typedef enum {
    RR_PROTECT_OFF,
    RR_PROTECT_ALL,
    RR_PROTECT_CODE
} rr_protect_mode_t;

/* What the first process of a tree passes to its descendants, as protect_monitor=NAME.TOKEN.FILTERS
 * in hexadecimal. The name is 0 until then. */
typedef struct {
    uint64_t name;    /* of the monitor's socket, which any user can see */
    uint64_t token;   /* proves that a process belongs to the tree, even after a change of user */
    uint64_t filters; /* the number of seccomp filters that protection is known to work under */
} rr_tree_t;

typedef struct {
    rr_protect_mode_t mode;
    unsigned cpu_percent, idle_ms;
    bool dma, fatal;
    const char *log; /* has no NUL */
    size_t log_length;
    rr_tree_t tree;
} rr_protect_settings_t;

#endif
