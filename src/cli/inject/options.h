/* What the command line of rrmm inject asks for. */
#ifndef RR_INJECT_OPTIONS_H
#define RR_INJECT_OPTIONS_H

#include "cli/inject/fault.h"
#include "cli/inject/gate.h"

typedef struct {
    char **program; /* or NULL, with a pid */
    pid_t pid;
    double rate, after;
    uint64_t seed, max_faults;
    rr_shape_t shape;
    uintptr_t *addresses; /* hit in turn; they imply `anywhere` */
    size_t address_count, address_capacity;
    bool anywhere, each_heap, stuck, verbose, must_flip;
    bool wanted[RR_USES], contents_only; /* as in rr_extent_list_t */
    rr_gate_t *gate;                     /* or NULL */
    FILE *record;                        /* or NULL */
} rr_inject_options_t;

/* Exits on a bad option. */
rr_inject_options_t rr_inject_options(int argc, char **argv);

#endif
