/* Moves pages between their homes and the shadow. UFFDIO_MOVE is atomic for each page, and refuses
 * one that a device may be using; so no write can fall between the two places. */
#include "malloc/protect/moves.h"

#include "malloc/protect/keeper.h"
#include "malloc/protect/shadow.h"
#include "os/page-table.h"
#include "os/userfault.h"

#include <errno.h>

static rr_pages_t first_of(rr_pages_t pages, size_t bytes)
{
    return (rr_pages_t){pages.region, pages.first, pages.first + bytes / RR_REST_PAGE};
}

/* Takes the first run in `state` off the front of `rest`; false if there is none. */
static bool next_run(rr_pages_t *rest, rr_page_state_t state, rr_pages_t *run)
{
    *run = rr_pages_run(*rest, state);
    rest->first = run->end;
    return run->first != run->end;
}

/* A child that the keeper hears nothing of would find zeros where pages rest. It is better that it
 * finds no memory. */
static bool set_heritage(rr_pages_t pages, rr_heritage_t heritage)
{
    return rr_keeper.hears_forks ||
           rr_os_set_heritage(rr_pages_start(pages), rr_pages_size(pages), heritage);
}

void rr_moves_register(rr_pages_t pages)
{
    for (rr_pages_t run; next_run(&pages, RR_PAGE_UNREGISTERED, &run);) {
        if (rr_uffd_register(rr_keeper.home, rr_pages_start(run), rr_pages_size(run), true) != 0)
            continue;
        rr_pages_set(run, RR_PAGE_AWAKE);
        if (!set_heritage(run, RR_CHILD_GETS_NOTHING))
            rr_moves_release(run);
    }
}

void rr_moves_release(rr_pages_t pages)
{
    rr_pages_t rest = pages, run;
    while (next_run(&rest, RR_PAGE_WATCHED, &run))
        rr_pages_set(run, RR_PAGE_AWAKE);
    for (rest = pages; next_run(&rest, RR_PAGE_AWAKE, &run);) {
        rr_uffd_unregister(rr_keeper.home, rr_pages_start(run), rr_pages_size(run));
        set_heritage(run, RR_CHILD_GETS_COPY);
        rr_pages_set(run, RR_PAGE_UNREGISTERED);
    }
    rr_shadow_close_if_empty(pages.region);
}

static bool holds_page(uintptr_t address)
{
    uint64_t entry;
    return !rr_os_entries_read(rr_keeper.entries, address, 1, &entry) ||
           (entry & (RR_ENTRY_PRESENT | RR_ENTRY_SWAPPED)) != 0;
}

static rr_uffd_result_t move_aside(rr_pages_t pages)
{
    const uintptr_t home = rr_pages_start(pages), aside = rr_shadow_start(pages);
    rr_uffd_result_t result = rr_uffd_move(rr_keeper.aside, aside, home, rr_pages_size(pages));
    /* Something is there already: a page that mlockall has put there, or else this one. */
    if (result.error == EEXIST) {
        if (!holds_page(home))
            return (rr_uffd_result_t){RR_REST_PAGE, 0};
        rr_os_drop_sparse((void *)aside, RR_REST_PAGE);
        result = rr_uffd_move(rr_keeper.aside, aside, home, RR_REST_PAGE);
    }
    return result;
}

/* The kernel may drop a page on which the program has used MADV_FREE, until it is written. */
static void make_dirty(rr_pages_t pages)
{
    volatile uint8_t *const bytes = (uint8_t *)rr_shadow_start(pages);
    for (size_t at = 0; at < rr_pages_size(pages); at += RR_REST_PAGE)
        bytes[at] = bytes[at];
}

bool rr_moves_rest(rr_pages_t pages)
{
    bool claimed = false, singly = false;
    while (pages.first < pages.end) {
        const rr_uffd_result_t result = move_aside(singly ? first_of(pages, RR_REST_PAGE) : pages);
        const rr_pages_t moved = first_of(pages, result.done);
        make_dirty(moved);
        rr_shadow_seal(moved);
        rr_pages_set(moved, RR_PAGE_RESTING);
        pages.first = moved.end;
        if (result.error == EAGAIN)
            return false;
        if (result.error == EBUSY && !claimed) {
            /* A page that a child once shared stays fixed until it is written. */
            rr_os_claim_pages(rr_pages_start(pages), rr_pages_size(pages));
            claimed = true;
        } else if (result.error != 0) {
            /* The program may have made several mappings of the run. */
            pages.first += singly;
            singly = true;
        }
    }
    return true;
}

static bool must_wait(int error)
{
    return error == EAGAIN || error == ENOMEM;
}

/* Copies pages that the kernel will not move. It passes over any that are there already, or have
 * no place to go. */
static rr_uffd_result_t copy(rr_pages_t pages, int fd, uintptr_t to)
{
    rr_uffd_result_t result = rr_uffd_copy(fd, to, rr_shadow_start(pages), rr_pages_size(pages));
    if (result.error == ENOENT)
        result = rr_uffd_copy(fd, to, rr_shadow_start(pages), RR_REST_PAGE);
    rr_keeper_mind_refusal(result.error);
    return result.error == 0 || must_wait(result.error) ? result
                                                        : (rr_uffd_result_t){RR_REST_PAGE, 0};
}

static bool bring_home(rr_pages_t pages)
{
    while (pages.first < pages.end) {
        rr_uffd_result_t result = rr_uffd_move(rr_keeper.home, rr_pages_start(pages),
                                               rr_shadow_start(pages), rr_pages_size(pages));
        if (result.error != 0 && !must_wait(result.error)) {
            result = copy(pages, rr_keeper.home, rr_pages_start(pages));
            rr_os_drop_sparse((void *)rr_shadow_start(pages), result.done);
        }
        rr_keeper.hindered = result.error == EAGAIN ? rr_keeper.hindered + 1 : 0;
        if (result.error != 0)
            return false;
        const rr_pages_t arrived = first_of(pages, result.done);
        rr_pages_set(arrived, RR_PAGE_AWAKE);
        pages.first = arrived.end;
    }
    return true;
}

/* Pages leave the check data first, since the program may write to them the moment they arrive. */
bool rr_moves_wake(rr_pages_t pages)
{
    rr_pages_t rest = pages, run;
    bool arrived = true;
    rr_shadow_unseal(pages);
    while (arrived && next_run(&rest, RR_PAGE_RESTING, &run))
        arrived = bring_home(run);
    while (!arrived && next_run(&pages, RR_PAGE_RESTING, &run))
        rr_shadow_seal(run);
    return arrived;
}

static bool poison(int fd, uintptr_t address)
{
    const int error = rr_uffd_poison(fd, address, RR_REST_PAGE).error;
    if (error == 0)
        rr_keeper_say("memory at ", address, " is damaged beyond repair; a touch will be fatal");
    return !must_wait(error);
}

bool rr_moves_copy(rr_pages_t pages, int fd, uintptr_t to)
{
    const uintptr_t offset = to - rr_pages_start(pages);
    rr_pages_t rest = pages, run;
    rr_shadow_check(pages);
    while (next_run(&rest, RR_PAGE_RESTING, &run)) {
        while (run.first < run.end) {
            const rr_uffd_result_t result = copy(run, fd, rr_pages_start(run) + offset);
            if (result.error != 0)
                return false;
            run.first += result.done / RR_REST_PAGE;
        }
    }
    for (rest = pages; next_run(&rest, RR_PAGE_LOST, &run);)
        for (; run.first < run.end; run.first++)
            if (!poison(fd, rr_pages_start(run) + offset))
                return false;
    return true;
}

bool rr_moves_poison(rr_pages_t pages)
{
    for (rr_pages_t run; next_run(&pages, RR_PAGE_LOST, &run);) {
        for (; run.first < run.end; run.first++) {
            if (!poison(rr_keeper.home, rr_pages_start(run)))
                return false;
            rr_pages_set(first_of(run, RR_REST_PAGE), RR_PAGE_AWAKE);
        }
    }
    return true;
}

void rr_moves_discard(rr_pages_t pages)
{
    rr_shadow_discard(pages);
    for (rr_page_state_t state = RR_PAGE_WATCHED; state < RR_PAGE_STATES; state++)
        for (rr_pages_t rest = pages, run; next_run(&rest, state, &run);)
            rr_pages_set(run, RR_PAGE_AWAKE);
    rr_shadow_close_if_empty(pages.region);
}
