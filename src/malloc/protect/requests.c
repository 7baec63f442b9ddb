/* Requests to the keeper: both ends of the bell, and the work that is asked for. */
#include "malloc/protect/requests.h"

#include "malloc/protect/keeper.h"
#include "malloc/protect/moves.h"
#include "malloc/protect/policy.h"
#include "os/companion.h"
#include "os/memory.h"
#include "os/page-table.h"
#include "os/userfault.h"

#include <errno.h>

static struct {
    char *anchor, *bell;
    bool *presence;
    /* Stored with release and loaded with acquire: it hands the range to the keeper, and the
     * keeper's work back. */
    _Atomic rr_request_t posted;
    uintptr_t start, end;
    bool begun, ringing;
} requests;

static bool has_keeper(void)
{
    return requests.presence != NULL && *requests.presence;
}

void rr_request(rr_request_t request, uintptr_t start, uintptr_t end)
{
    if (!has_keeper())
        return;
    const int saved = errno;
    requests.start = start;
    requests.end = end;
    atomic_store_explicit(&requests.posted, request, memory_order_release);
    do {
        rr_os_drop_sparse(requests.bell, RR_REST_PAGE);
        (void)*(volatile char *)requests.bell;
    } while (atomic_load_explicit(&requests.posted, memory_order_acquire) != RR_REQUEST_NONE &&
             has_keeper()); /* a signal handler may have forked */
    errno = saved;
}

void rr_requests_hide_from_forks(bool hidden)
{
    const int saved = errno;
    if (has_keeper())
        rr_os_set_heritage((uintptr_t)requests.anchor, 2 * (size_t)RR_REST_PAGE,
                           hidden ? RR_CHILD_GETS_NOTHING : RR_CHILD_GETS_COPY);
    errno = saved;
}

int rr_requests_open(void)
{
    if (requests.presence != NULL) /* the parent's */
        rr_os_unmap(requests.presence, RR_REST_PAGE);
    requests.presence = NULL;
    requests.ringing = false;
    requests.anchor = rr_os_map_sparse(3 * (size_t)RR_REST_PAGE);
    if (requests.anchor == NULL)
        return ENOMEM;
    requests.bell = requests.anchor + RR_REST_PAGE;
    char *presence = requests.bell + RR_REST_PAGE;
    if (!rr_os_set_heritage((uintptr_t)requests.anchor, 3 * (size_t)RR_REST_PAGE,
                            RR_CHILD_GETS_COPY) ||
        !rr_os_set_heritage((uintptr_t)presence, RR_REST_PAGE, RR_CHILD_GETS_ZEROS))
        return errno;
    int error = rr_uffd_register(rr_keeper.home, (uintptr_t)requests.anchor, RR_REST_PAGE, true);
    if (error == 0)
        error = rr_uffd_register(rr_keeper.aside, (uintptr_t)requests.bell, RR_REST_PAGE, true);
    requests.presence = (bool *)presence;
    *requests.presence = error == 0;
    return error;
}

void rr_requests_listen(void)
{
    rr_uffd_event_t event;
    if (rr_uffd_read(rr_keeper.aside, &event) != 0)
        return;
    if (event.kind == RR_UFFD_FORK)
        rr_companion_close(event.child);
    else
        requests.ringing = true;
}

static rr_requests_progress_t let_go(rr_request_t request)
{
    const rr_pages_t pages = rr_pages_in(requests.start, requests.end);
    if (pages.region == NULL)
        return RR_REQUESTS_DONE;
    rr_region_mend(pages.region);
    if (request == RR_REQUEST_DISCARD) {
        rr_moves_discard(pages);
    } else {
        rr_pages_t slice = rr_pages_run(pages, RR_PAGE_RESTING);
        slice.end = rr_min(slice.first + RR_SLICE_PAGES, pages.end);
        if (slice.first != slice.end)
            return rr_moves_wake(slice) ? RR_REQUESTS_MORE : RR_REQUESTS_BLOCKED;
        if (!rr_moves_poison(pages))
            return RR_REQUESTS_BLOCKED;
    }
    requests.start = rr_pages_end(pages);
    if (request == RR_REQUEST_WAKE)
        rr_policy_review_doomed(pages);
    rr_moves_release(pages);
    if (request != RR_REQUEST_WAKE) {
        for (size_t i = pages.first; i < pages.end; i++)
            pages.region->pages[i] = (rr_page_t){0};
        rr_region_drop_if_foreign(pages.region);
    }
    return RR_REQUESTS_MORE;
}

static rr_requests_progress_t work(rr_request_t request)
{
    if (request == RR_REQUEST_ADOPT) {
        /* Without memory for the entry, the range is never put at rest. */
        rr_ranges_add(&rr_owned, (rr_range_t){requests.start, requests.end, NULL});
        return RR_REQUESTS_DONE;
    }
    if (!requests.begun && request != RR_REQUEST_WAKE)
        rr_ranges_remove(&rr_owned, requests.start, requests.end);
    requests.begun = true;
    return let_go(request);
}

rr_requests_progress_t rr_requests_step(void)
{
    const rr_request_t request = atomic_load_explicit(&requests.posted, memory_order_acquire);
    if (request != RR_REQUEST_NONE) {
        const rr_requests_progress_t progress = work(request);
        if (progress != RR_REQUESTS_DONE)
            return progress;
        requests.begun = false;
        atomic_store_explicit(&requests.posted, RR_REQUEST_NONE, memory_order_release);
    }
    if (requests.ringing) {
        const int error =
            rr_uffd_zero(rr_keeper.aside, (uintptr_t)requests.bell, RR_REST_PAGE).error;
        if (error == EAGAIN || error == ENOMEM)
            return RR_REQUESTS_BLOCKED;
        if (error != 0)
            rr_uffd_wake(rr_keeper.aside, (uintptr_t)requests.bell, RR_REST_PAGE);
        requests.ringing = false;
    }
    return RR_REQUESTS_DONE;
}
