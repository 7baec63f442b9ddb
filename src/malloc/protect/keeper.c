/* The keeper's start, and its loop: events first, then requests, then chores. */
#include "malloc/protect/keeper.h"

#include "malloc/protect/chores.h"
#include "malloc/protect/events.h"
#include "malloc/protect/regions.h"
#include "malloc/protect/requests.h"
#include "os/companion.h"
#include "os/memory.h"
#include "os/page-table.h"
#include "os/text.h"
#include "os/userfault.h"
#include "seal/watch.h"

#include <errno.h>

enum {
    PATIENCE_NS = 20000, /* for a thread whose event has been read to run again */
    PAUSED_NS = 2 * RR_NS_PER_MS,
    HOME_READY = 1 << 0,
    ASIDE_READY = 1 << 1
};

rr_keeper_t rr_keeper;

static struct {
    rr_start_stage_t stage;
    /* Each side sets its own and then reads the other's, so both need sequential consistency. */
    atomic_bool paused, at_chore;
} loop;

void rr_keeper_say(const char *before, uintptr_t address, const char *after)
{
    rr_text_t text = {.fd = -1};
    rr_text_string(&text, "rrmm: ");
    rr_text_string(&text, before);
    if (address != 0)
        rr_text_address(&text, (const void *)address);
    rr_text_string(&text, after);
    rr_text_string(&text, "\n");
    rr_companion_report(text.buffer, text.length);
}

void rr_keeper_stop(const char *before, uintptr_t address, const char *after)
{
    rr_keeper_say(before, address, after);
    rr_companion_abort();
}

void rr_keeper_mind_refusal(int error)
{
    if (error == EPERM || error == EACCES || error == ENOSYS || error == ENOTTY)
        rr_keeper_stop("protect: a filter refuses the system calls that bring pages back", 0, "");
}

void rr_keeper_pause(void)
{
    atomic_store(&loop.paused, true);
    while (atomic_load(&loop.at_chore))
        rr_os_nap(PATIENCE_NS);
}

void rr_keeper_resume(void)
{
    atomic_store(&loop.paused, false);
}

static uint64_t do_chore(void)
{
    atomic_store(&loop.at_chore, true);
    const uint64_t next = atomic_load(&loop.paused) ? rr_keeper.now + PAUSED_NS : rr_chores_step();
    atomic_store(&loop.at_chore, false);
    return next;
}

static void run(void)
{
    uint64_t chore_due = 0, wait = 0;
    for (;;) {
        const unsigned ready = rr_uffd_wait(rr_keeper.home, rr_keeper.aside, wait);
        rr_keeper.now = rr_os_nanoseconds();
        if (ready & HOME_READY)
            rr_events_serve();
        if (rr_events_are_owed() && (!(ready & HOME_READY) || rr_keeper.hindered == 0))
            rr_events_retry();
        if (ready & ASIDE_READY)
            rr_requests_listen();

        const rr_requests_progress_t progress = rr_requests_step();
        if (progress == RR_REQUESTS_MORE) {
            wait = 0;
        } else if (progress == RR_REQUESTS_BLOCKED || rr_events_are_owed()) {
            wait = PATIENCE_NS;
        } else {
            if (chore_due <= rr_keeper.now)
                chore_due = do_chore();
            wait = chore_due - rr_keeper.now;
        }
    }
}

static int prepare_to_rest(void)
{
    loop.stage = RR_START_PAGE_SIZE;
    if (rr_os_page_size() != RR_REST_PAGE)
        return ENOTSUP;
    loop.stage = RR_START_USERFAULTFD;
    int error = rr_uffd_open(RR_UFFD_HEAR_FORKS, &rr_keeper.aside);
    rr_keeper.hears_forks = error == 0;
    if (error == EPERM)
        error = rr_uffd_open(0, &rr_keeper.aside);
    if (error == 0)
        error =
            rr_uffd_open(RR_UFFD_HEAR_CHANGES | (rr_keeper.hears_forks ? RR_UFFD_HEAR_FORKS : 0),
                         &rr_keeper.home);
    if (error != 0)
        return error;
    loop.stage = RR_START_PROC;
    error = rr_os_entries_open(&rr_keeper.entries);
    if (error != 0)
        return error;
    loop.stage = RR_START_USERFAULTFD;
    return rr_requests_open();
}

static int prepare(void)
{
    rr_keeper.home = rr_keeper.aside = rr_keeper.entries = -1;
    loop.stage = RR_START_PROC;
    int error = rr_watch_start();
    if (error == 0 && rr_keeper.settings.rest)
        error = prepare_to_rest();
    if (error == 0)
        rr_chores_start();
    return error;
}

int rr_keeper_start(rr_start_stage_t *stage)
{
    static rr_companion_t companion = {.name = "rrmm-keeper", .prepare = prepare, .run = run};
    atomic_store(&loop.paused, false);
    atomic_store(&loop.at_chore, false);
    loop.stage = RR_START_THREAD;
    const int error = rr_companion_start(&companion);
    *stage = loop.stage;
    return error;
}
