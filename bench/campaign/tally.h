/* The file that the campaign, the injector and the workload share. It outlives a crash. */
#ifndef CAMPAIGN_TALLY_H
#define CAMPAIGN_TALLY_H

#include "bench.h"
#include "cli/inject/gate.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

/* From best to worst. The workload tells the first three apart, and the campaign the rest. */
typedef enum {
    RIGHT,
    REFUSED,
    WRONG,
    CRASHED,
    HUNG,
    OUTCOMES
} outcome_t;

/* In the order of rrmm_ecc_t, with plain blocks in the place of the default. */
enum {
    PLAIN,
    CODES = 5
};

/* What the workload is to do. The campaign writes it before the workload starts. */
typedef struct {
    uint64_t seed, faults;
    uint32_t code;
    uint32_t least_size, most_size; /* of an object */
    outcome_t allowed;              /* a worse outcome is described on standard error */
} orders_t;

typedef struct {
    rr_gate_t gate;
    orders_t orders;
    _Atomic uint64_t outcomes[OUTCOMES];
    _Atomic uint64_t in_call; /* faults that hit a heap while a call on it was under way */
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
