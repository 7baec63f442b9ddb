/* The file that the campaign, the injector and the workload share. It outlives a crash. */
#ifndef CAMPAIGN_TALLY_H
#define CAMPAIGN_TALLY_H

#include "bench.h"
#include "cli/inject/gate.h"

#include <fcntl.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <unistd.h>

#define TALLY_FILE  "campaign.tally"
#define RECORD_FILE "campaign.record" /* of rrmm inject --record */

/* From best to worst. The workload tells the first four apart, and the campaign the rest. */
typedef enum {
    RIGHT,
    HEALED, /* a call failed, but after a scrub every byte was right */
    LOST,
    WRONG,
    CRASHED,
    HUNG,
    OUTCOMES
} outcome_t;

/* In the order of rrmm_ecc_t, with plain blocks in the place of the default. */
enum {
    PLAIN,
    CODES = 5,
    SITES = 12 /* heaps in the workload */
};

/* What the workload is to do. The campaign writes it before the workload starts. */
typedef struct {
    uint64_t seed, faults;
    uint32_t code;
    uint32_t least_size, most_size; /* of an object */
    bool whole_pages;               /* a fault may ruin all of one */
    outcome_t allowed;              /* a worse outcome is described on standard error */
    bool contained;                 /* and so is harm beyond the fault */
} orders_t;

typedef struct {
    rr_gate_t gate;
    orders_t orders;
    _Atomic uint32_t outcomes[OUTCOMES];
    _Atomic uint32_t in_call; /* faults that hit a heap while a call on it was under way */
    _Atomic uint32_t beyond;  /* those that did lasting harm to something that they did not touch */
} tally_t;

static inline tally_t *tally_map(const char *path)
{
    const int fd = open(path, O_RDWR | O_CREAT, 0600);
    bench_require(fd >= 0 && ftruncate(fd, sizeof(tally_t)) == 0, "cannot open the tally");
    tally_t *tally = mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    bench_require(tally != MAP_FAILED, "cannot map the tally");
    close(fd);
    return tally;
}

static inline uint64_t tally_total(tally_t *tally)
{
    uint64_t total = 0;
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        total += tally->outcomes[outcome];
    return total;
}

#endif
