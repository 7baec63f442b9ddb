/* The background scrubber: the one part of safe objects that needs an operating system. */
#include "os/thread.h"
#include "safe/scrub.h"

#include <errno.h>
#include <rrmm/safe.h>
#include <stdlib.h>

/* It lies outside the heap, so that it can be stopped whatever has happened there. */
struct rrmm_scrubber {
    struct rr_thread thread;
};

/* What a pass finds reaches the program through the heap's counters and its fault handler. */
static void make_pass(struct rr_thread *thread, void *heap)
{
    struct rr_scrub scrub = {.heap = heap, .budget = RR_SCRUB_TO_THE_END, .rewind = true};

    while (rr_scrub_step(&scrub) && !rr_thread_is_stopping(thread))
        continue;
}

int rrmm_scrubber_start(rrmm_scrubber_t **scrubber, rrmm_heap_t *heap, unsigned period_ms)
{
    if (scrubber == NULL || heap == NULL || rr_heap_is_single_thread(heap))
        return EINVAL;

    rrmm_scrubber_t *const made = malloc(sizeof *made);
    if (made == NULL)
        return ENOMEM;

    const int error = rr_thread_start(&made->thread, "rrmm-scrub", make_pass, heap, period_ms);
    if (error == 0)
        *scrubber = made;
    else
        free(made);
    return error;
}

int rrmm_scrubber_stop(rrmm_scrubber_t *scrubber)
{
    const int error = scrubber == NULL ? EINVAL : rr_thread_stop(&scrubber->thread);

    if (error == 0)
        free(scrubber);
    return error;
}
