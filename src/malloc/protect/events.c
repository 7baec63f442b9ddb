/* The answers to the kernel's events. From the start of a change of mappings until its event has
 * been read, the kernel refuses to bring pages home; so each event finds the states as they were
 * when its change was made. */
#include "malloc/protect/events.h"

#include "malloc/protect/keeper.h"
#include "malloc/protect/moves.h"
#include "malloc/protect/policy.h"
#include "os/companion.h"
#include "os/page-table.h"
#include "os/userfault.h"

#include <errno.h>

enum {
    MOST_PUT_OFF = 1024, /* each is of a thread that waited at the same moment */
    MOST_PURGES_IN_THE_WAY = 8,
    PATIENCE_NS = 20000
};

static struct {
    uintptr_t owed_start, owed_end; /* a range that holds every fault that is not answered */
    size_t put_off_count;
    rr_uffd_event_t put_off[MOST_PUT_OFF];
} events;

static void owe(uintptr_t address)
{
    events.owed_start = events.owed_end == 0 ? address : rr_min(events.owed_start, address);
    events.owed_end = rr_max(events.owed_end, address + RR_REST_PAGE);
}

bool rr_events_are_owed(void)
{
    return events.owed_end != 0;
}

void rr_events_retry(void)
{
    rr_uffd_wake(rr_keeper.home, events.owed_start, events.owed_end - events.owed_start);
    events.owed_end = 0;
}

/* Gives the bytes filled. The shared page of zeros costs no RAM, and the kernel needs no help to
 * replace it at a write. */
static size_t fill_with_zeros(uintptr_t address, size_t size)
{
    rr_uffd_result_t result = rr_uffd_zero(rr_keeper.home, address, size);
    if (result.error == ENOENT)
        result = rr_uffd_zero(rr_keeper.home, address, RR_REST_PAGE);
    rr_keeper_mind_refusal(result.error);
    rr_keeper.hindered = result.error == EAGAIN ? rr_keeper.hindered + 1 : 0;
    if (result.error == EAGAIN || result.error == ENOMEM)
        owe(address);
    else if (result.error != 0) /* it has been filled, or unregistered, since */
        rr_uffd_wake(rr_keeper.home, address, RR_REST_PAGE);
    return result.done;
}

static void answer_fault(uintptr_t address)
{
    const rr_pages_t page = rr_pages_in(address, address + RR_REST_PAGE);
    if (page.region == NULL) {
        fill_with_zeros(address, RR_REST_PAGE);
        return;
    }
    if (!rr_region_agrees(page.region, page.first))
        rr_region_mend(page.region);
    rr_page_t *const pages = page.region->pages;
    rr_pages_t wanted = rr_policy_touched(page);
    if (pages[page.first].state == RR_PAGE_RESTING) {
        if (!rr_moves_wake(wanted))
            owe(address);
    } else if (pages[page.first].state != RR_PAGE_LOST) {
        const size_t most =
            rr_min(rr_max(wanted.end, page.first + RR_GROUP_PAGES), RR_REGION_PAGES);
        wanted.end = page.end;
        while (wanted.end < most && pages[wanted.end].state == RR_PAGE_AWAKE)
            wanted.end++;
        const size_t filled = fill_with_zeros(address, rr_pages_size(wanted)) / RR_REST_PAGE;
        for (size_t i = 0; i < filled; i++)
            pages[page.first + i].doomed = false;
    }
    if (pages[page.first].state == RR_PAGE_LOST)
        rr_keeper_stop("memory at ", address, " is damaged beyond repair");
}

/* A thread that purges without pause would keep every page from coming home. So its pages are
 * unregistered, after which it causes no events. */
static void answer_purge(uintptr_t start, uintptr_t end)
{
    const bool in_the_way =
        rr_keeper.hindered != 0 && ++rr_keeper.hindered > MOST_PURGES_IN_THE_WAY;
    for (rr_pages_t pages; (pages = rr_pages_in(start, end)).region != NULL;
         start = rr_pages_end(pages)) {
        rr_moves_discard(pages);
        for (size_t i = pages.first; i < pages.end; i++)
            pages.region->pages[i].doomed = true;
        if (in_the_way)
            rr_moves_release(pages);
    }
}

/* The program has taken the addresses from malloc, which unregisters its own first. */
static void answer_unmap(uintptr_t start, uintptr_t end)
{
    rr_ranges_remove(&rr_owned, start, end);
    for (rr_pages_t pages; (pages = rr_pages_in(start, end)).region != NULL;) {
        start = rr_pages_end(pages);
        rr_moves_discard(pages);
        rr_pages_set(pages, RR_PAGE_UNREGISTERED);
        rr_region_drop_if_foreign(pages.region);
    }
}

static bool read_event(rr_uffd_event_t *event)
{
    const int error = rr_uffd_read(rr_keeper.home, event);
    rr_keeper_mind_refusal(error);
    if (error == EMFILE || error == ENFILE)
        rr_keeper_stop("protect: no descriptor is left to follow a fork", 0, "");
    return error == 0;
}

/* Lets the kernel go on, and leaves the answer for later. */
static void put_off_next_event(void)
{
    rr_uffd_event_t event;
    if (!read_event(&event))
        rr_os_nap(PATIENCE_NS);
    else if (event.kind == RR_UFFD_FAULT)
        owe(event.start);
    else if (events.put_off_count < MOST_PUT_OFF)
        events.put_off[events.put_off_count++] = event;
    else
        rr_keeper_stop("protect: too many threads are changing their mappings at once", 0, "");
}

/* The program has moved part of a block, and what rests of it must follow. */
static void answer_remap(uintptr_t from, uintptr_t to, size_t size)
{
    uintptr_t at = from;
    for (rr_pages_t pages; (pages = rr_pages_in(at, from + size)).region != NULL;
         at = rr_pages_end(pages)) {
        while (!rr_moves_copy(pages, rr_keeper.home, to + (rr_pages_start(pages) - from)))
            put_off_next_event();
        rr_moves_discard(pages);
    }
    rr_uffd_unregister(rr_keeper.home, to, size);
    if (!rr_keeper.hears_forks)
        rr_os_set_heritage(to, size, RR_CHILD_GETS_COPY);
}

/* Of a fork that ran no handlers. The child gets a copy of all that rests, and is then on its own.
 * It cannot start before that, nor the parent end, since the fork also waits at the bell. */
static void answer_fork(int child)
{
    uintptr_t at = 0;
    for (rr_pages_t pages; (pages = rr_pages_in(at, UINTPTR_MAX)).region != NULL;
         at = rr_pages_end(pages))
        while (!rr_moves_copy(pages, child, rr_pages_start(pages)))
            rr_os_nap(PATIENCE_NS); /* for memory */
    rr_companion_close(child);
}

static void answer(rr_uffd_event_t event)
{
    switch (event.kind) {
    case RR_UFFD_FAULT:
        answer_fault(event.start);
        break;
    case RR_UFFD_PURGE:
        answer_purge(event.start, event.start + event.size);
        break;
    case RR_UFFD_UNMAP:
        answer_unmap(event.start, event.start + event.size);
        break;
    case RR_UFFD_REMAP:
        answer_remap(event.start, event.to, event.size);
        break;
    case RR_UFFD_FORK:
        answer_fork(event.child);
        break;
    }
}

void rr_events_serve(void)
{
    rr_uffd_event_t event;
    if (read_event(&event))
        answer(event);
    for (size_t i = 0; i < events.put_off_count; i++)
        answer(events.put_off[i]);
    events.put_off_count = 0;
}
