/* What the parts of the keeper share. Only the atomics are for other threads to see. */
#ifndef RR_MALLOC_PROTECT_KEEPER_H
#define RR_MALLOC_PROTECT_KEEPER_H

#include "malloc/protect/protect.h"

#include <stdatomic.h>

typedef struct {
    rr_protect_settings_t settings;
    /* Two of userfaultfd. The keeper would wait for itself if it changed memory whose changes it
     * hears of, so its own is registered with `aside`, which hears of none, and blocks with `home`.
     */
    int home, aside;
    int entries;       /* of the page tables */
    bool hears_forks;  /* those that bypass the C library's handlers */
    uint64_t now;      /* in nanoseconds, as of the work in hand */
    uint64_t toll;     /* nanoseconds that the program has lost, and the budget has yet to pay */
    unsigned hindered; /* not 0 if the last page to be brought home had to wait for an event */
    /* Statistics, and so relaxed. */
    _Atomic size_t resting_pages, sealed_bytes, corrected, uncorrectable;
    _Atomic uint64_t cpu_ns;
} rr_keeper_t;

extern RR_HIDDEN rr_keeper_t rr_keeper;

enum {
    RR_NS_PER_MS = 1000000
};

RR_INLINE uint32_t rr_keeper_ms(void)
{
    return (uint32_t)(rr_keeper.now / RR_NS_PER_MS);
}

RR_INLINE void rr_keeper_count(_Atomic size_t *counter, size_t change)
{
    atomic_fetch_add_explicit(counter, change, memory_order_relaxed);
}

/* What a start can fail at. */
typedef enum {
    RR_START_THREAD,
    RR_START_PAGE_SIZE,
    RR_START_USERFAULTFD,
    RR_START_PROC
} rr_start_stage_t;

/* For the program's threads. Starts the keeper: 0, or an error and its stage. */
int rr_keeper_start(rr_start_stage_t *stage);

/* For the program's threads. A paused keeper only answers faults, events and requests. */
void rr_keeper_pause(void);
void rr_keeper_resume(void);

/* Writes "rrmm: ", `before`, the address and `after` as a line on the program's standard error. */
void rr_keeper_say(const char *before, uintptr_t address, const char *after);

/* The same, and ends the process. */
_Noreturn void rr_keeper_stop(const char *before, uintptr_t address, const char *after);

/* Ends the process if `error`, from userfaultfd, shows that the keeper can no longer do its work.
 */
void rr_keeper_mind_refusal(int error);

#endif
