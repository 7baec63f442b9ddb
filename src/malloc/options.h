/* The run-time settings of RRMM_OPTIONS. */
#ifndef RR_MALLOC_OPTIONS_H
#define RR_MALLOC_OPTIONS_H

#include "protect/settings.h"

typedef enum {
    RR_HUGE_AUTO,
    RR_HUGE_ALWAYS,
    RR_HUGE_NEVER
} rr_huge_t;

typedef struct {
    bool stats, json, check, harden;
    size_t realtime; /* the size of the real-time heap, or 0 */
    bool pi;         /* its lock has priority inheritance */
    rr_huge_t huge;
    rr_protect_settings_t protect;
    /* A file's name, or a length of 0. It points into the list, and has no NUL. */
    const char *profile;
    size_t profile_length;
    size_t profile_rate;  /* the mean bytes between samples */
    int profile_signal;   /* or 0 */
    unsigned profile_pid; /* the process whose file name gets no PID, or 0 */
} rr_options_t;

/* Reads a list such as "stats=1, realtime=256M", where a later item wins. Each bad item gets one
 * line on standard error and is skipped. NULL is the empty list. */
rr_options_t rr_options_parse(const char *list);

/* The same without warnings, for a command that starts a program which will print them. */
rr_options_t rr_options_parse_quietly(const char *list);

/* The settings of protection that follow from all the options. */
rr_protect_settings_t rr_options_protection(const rr_options_t *options);

/* Reads a size as people type it: "4096", "256M", "256m", " 256 MiB ", "1.5GB". Every unit is a
 * power of 1,024. False, leaving `size` alone, for anything else or beyond SIZE_MAX. */
bool rr_parse_size(const char *text, size_t length, size_t *size);

/* Reads a signal that a program can catch and survive: "USR2", "sigusr2", "RTMIN+1" or a number.
 * False, leaving `signal` alone, for anything else. */
bool rr_parse_signal(const char *text, size_t length, int *signal);

#endif
