/* The guardian that `rrmm run --protect` uses. */
#include "check.h"
#include "guardian.h"
#include "seal/watch.h"

const bool guardian_insists = false;

static struct tally *heard;

static void hear(const void *address, enum rr_verdict verdict)
{
    heard->last = address;
    ++*(verdict == RR_SEAL_REPAIRED ? &heard->repaired : &heard->harmed);
}

void guardian_start(struct tally *tally)
{
    heard = tally;
    CHECK_EQ(rr_watch_start(), 0);
}

void guardian_pass(void)
{
    while (rr_watch_step(hear))
        continue;
}

void guardian_seal(void)
{
    guardian_pass();
}

size_t guardian_size(void)
{
    return rr_watch_bytes();
}
