/* The file of rrmm inject --gate, through which a program says when it is ready for a fault. Both
 * sides map it shared. The layout is fixed, and is in rrmm-inject(1). */
#ifndef RR_INJECT_GATE_H
#define RR_INJECT_GATE_H

#include <stdatomic.h>
#include <stdint.h>

/* The injector writes only while the program is stopped, so the stop orders its stores. */
typedef struct {
    _Atomic uint32_t open;   /* set by the program; cleared with the next fault */
    _Atomic uint32_t faults; /* incremented by the injector */
} rr_gate_t;

#endif
