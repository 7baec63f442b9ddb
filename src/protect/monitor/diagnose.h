/* Works out what a page that failed its check should hold, without changing it. */
#ifndef RR_PROTECT_MONITOR_DIAGNOSE_H
#define RR_PROTECT_MONITOR_DIAGNOSE_H

#include "protect/monitor/visit.h"

typedef struct {
    rr_visit_t *visit;
    size_t index;
    rr_mapping_t *mapping;
    uintptr_t address;
    bool of_file; /* it is in the page cache */
    rr_page_t found;
    /* Results. */
    int file;       /* a descriptor to close, or -1 */
    bool from_file; /* `right` is the file's bytes */
    rr_page_t right;
} rr_suspect_page_t;

typedef enum {
    RR_DIAGNOSIS_UNCERTAIN, /* the change may be a real write */
    RR_DIAGNOSIS_INTACT,    /* `right` is what was found */
    RR_DIAGNOSIS_REPAIRABLE,
    RR_DIAGNOSIS_UNCORRECTABLE
} rr_diagnosis_t;

rr_diagnosis_t rr_diagnose(rr_suspect_page_t *c);

#endif
