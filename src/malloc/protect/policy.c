/* The kernel does not say which pages a program reads, so the only way to learn is to take a page
 * away and see whether it is asked for. Two rules keep the cost of that low, within the budget that
 * bounds it in any case:
 *
 * 1. Each time a page proves busy, it is left alone for twice as long, up to 63 idle times.
 * 2. The pages on trial at once grow by one for each that goes to rest and stays, and shrink by one
 *    for each that proves busy. So a program that is busy everywhere keeps its huge pages. */
#include "malloc/protect/policy.h"

#include "malloc/protect/keeper.h"
#include "malloc/protect/moves.h"
#include "malloc/protect/shadow.h"
#include "os/page-table.h"
#include "os/userfault.h"

enum {
    MOST_HEAT = 6,
    WORTHWHILE_REST = 6, /* idle times; a page that is wanted sooner has proved busy */
    LEAST_TRIALS = 1024,
    MOST_TRIALS = 32768,
    LOOKS = 64, /* at regions that need nothing, in one step */
    WALKS = 4,
    /* What the program loses, beside the keeper's own time, in nanoseconds. */
    WRITE_TOLL = 2000,
    FAULT_TOLL = 25000
};

static struct {
    uintptr_t watch_at, rest_at, scrub_at;
    size_t extra_trials;
    struct {
        uintptr_t next;
        size_t pages;
    } walks[WALKS];
    size_t oldest_walk;
} policy;

static uint32_t age_of(const rr_page_t *page)
{
    return rr_keeper_ms() - page->since;
}

static void warm(rr_page_t *page, unsigned by)
{
    page->heat = (uint8_t)rr_min(page->heat + by, MOST_HEAT);
    policy.extra_trials -= rr_min(policy.extra_trials, by);
}

static bool is_due(const rr_page_t *page)
{
    const uint32_t idle = rr_keeper.settings.idle_ms;
    return page->state <= RR_PAGE_AWAKE &&
           (page->heat == 0 || age_of(page) >= (idle << page->heat) - idle);
}

static bool is_own(uint64_t entry)
{
    return (entry & (RR_ENTRY_PRESENT | RR_ENTRY_EXCLUSIVE | RR_ENTRY_SHARED)) ==
           (RR_ENTRY_PRESENT | RR_ENTRY_EXCLUSIVE);
}

static bool is_absent(uint64_t entry)
{
    return (entry & (RR_ENTRY_PRESENT | RR_ENTRY_SWAPPED)) == 0;
}

/* `entries` has a place for each page of the region. */
static bool read_entries(uintptr_t base, size_t first, size_t end, uint64_t *entries)
{
    return rr_os_entries_read(rr_keeper.entries, base + first * RR_REST_PAGE, end - first,
                              entries + first);
}

static bool any_doomed(rr_pages_t pages)
{
    for (size_t i = pages.first; i < pages.end; i++)
        if (pages.region->pages[i].doomed)
            return true;
    return false;
}

void rr_policy_review_doomed(rr_pages_t pages)
{
    uint64_t entries[RR_REGION_PAGES];
    if (any_doomed(pages) && read_entries(pages.region->base, pages.first, pages.end, entries))
        for (size_t i = pages.first; i < pages.end; i++)
            if (is_absent(entries[i]))
                pages.region->pages[i].doomed = false;
}

static void start_trials(rr_pages_t pages, const uint64_t *entries)
{
    rr_page_t *const page = pages.region->pages;
    bool registered = false;
    for (size_t first = pages.first, end; first < pages.end; first = end + 1) {
        for (end = first; end < pages.end && is_due(&page[end]); end++) {
            if (is_absent(entries[end]))
                page[end].doomed = false;
            const bool wanted = is_own(entries[end]) && !page[end].doomed;
            if (wanted && !registered) {
                rr_moves_register(pages); /* all at once, for fewer mappings */
                registered = true;
            }
            if (!wanted || page[end].state != RR_PAGE_AWAKE) {
                page[end].since = rr_keeper_ms();
                page[end].heat = (uint8_t)rr_max(page[end].heat, 1);
                break;
            }
        }
        const rr_pages_t run = {pages.region, first, end};
        if (first != end &&
            rr_uffd_watch(rr_keeper.home, rr_pages_start(run), rr_pages_size(run)) == 0)
            rr_pages_set(run, RR_PAGE_WATCHED);
    }
}

static bool any_due(rr_pages_t pages)
{
    const uint16_t *counts = pages.region->counts;
    if (counts[RR_PAGE_UNREGISTERED] + counts[RR_PAGE_AWAKE] != 0)
        for (size_t i = pages.first; i < pages.end; i++)
            if (is_due(&pages.region->pages[i]))
                return true;
    return false;
}

/* Of addresses that are malloc's, in one region. False if there was nothing to look at. */
static bool watch_range(uintptr_t start, uintptr_t end)
{
    const uintptr_t base = rr_align_down(start, RR_REGION_SIZE);
    rr_pages_t pages = {rr_pages_in(start, end).region, (start - base) / RR_REST_PAGE,
                        (end - base) / RR_REST_PAGE};
    const bool due = pages.region == NULL || any_due(pages);
    uint64_t entries[RR_REGION_PAGES];
    if (!due || !read_entries(base, pages.first, pages.end, entries))
        return due;
    for (size_t i = pages.first; i < pages.end && pages.region == NULL; i++)
        if (is_own(entries[i]) && (pages.region = rr_region_make(base)) == NULL)
            break;
    if (pages.region != NULL)
        start_trials(pages, entries);
    return true;
}

bool rr_policy_watch(void)
{
    if (rr_watched_pages >= LEAST_TRIALS + policy.extra_trials)
        return false;
    for (size_t looks = 0; looks < LOOKS; looks++) {
        const rr_range_t *owned = rr_ranges_from(&rr_owned, policy.watch_at);
        if (owned == NULL) {
            policy.watch_at = 0;
            return false;
        }
        const uintptr_t start = rr_max(policy.watch_at, owned->start);
        policy.watch_at = rr_min(owned->end, rr_align_up(start + 1, RR_REGION_SIZE));
        if (watch_range(start, policy.watch_at))
            break;
    }
    return true;
}

static bool is_ripe(const rr_page_t *page)
{
    return page->state == RR_PAGE_WATCHED && age_of(page) >= rr_keeper.settings.idle_ms;
}

/* From the first ripe page, as far as holds a slice of them. Empty, at their end, if none is. */
static rr_pages_t next_ripe(rr_pages_t pages)
{
    rr_pages_t found = {pages.region, pages.end, pages.end};
    size_t count = 0;
    if (pages.region->counts[RR_PAGE_WATCHED] == 0)
        return found;
    for (size_t i = pages.first; i < pages.end && count < RR_SLICE_PAGES; i++) {
        if (is_ripe(&pages.region->pages[i])) {
            found.first = rr_min(found.first, i);
            found.end = i + 1;
            count++;
        }
    }
    return found;
}

static void end_trials(rr_pages_t pages)
{
    uint64_t entries[RR_REGION_PAGES];
    rr_page_t *const page = pages.region->pages;
    if (!read_entries(pages.region->base, pages.first, pages.end, entries))
        return;
    bool open = false;
    for (size_t first = pages.first, end; first < pages.end; first = end + 1) {
        end = first;
        while (end < pages.end && is_ripe(&page[end]) && is_own(entries[end]) &&
               (entries[end] & RR_ENTRY_WATCHED) != 0)
            end++;
        open = open || (first != end && rr_shadow_open(pages.region));
        if (open && !rr_moves_rest((rr_pages_t){pages.region, first, end}))
            return;
        for (size_t i = first; i < rr_min(end + 1, pages.end); i++) {
            if (is_ripe(&page[i])) {
                rr_pages_set((rr_pages_t){pages.region, i, i + 1}, RR_PAGE_AWAKE);
                warm(&page[i], 1);
                rr_keeper.toll += WRITE_TOLL;
            } else if (i < end) {
                policy.extra_trials += policy.extra_trials < MOST_TRIALS - LEAST_TRIALS;
            }
        }
    }
    rr_shadow_close_if_empty(pages.region);
}

static void release_if_unused(rr_region_t *region)
{
    const rr_pages_t all = {region, 0, RR_REGION_PAGES};
    const uint16_t *counts = region->counts;
    if (counts[RR_PAGE_AWAKE] == 0 ||
        counts[RR_PAGE_AWAKE] + counts[RR_PAGE_UNREGISTERED] != RR_REGION_PAGES)
        return;
    /* Once it is unregistered, a doomed page could go and come back unseen. */
    rr_policy_review_doomed(all);
    if (!any_doomed(all))
        rr_moves_release(all);
}

bool rr_policy_rest(void)
{
    for (size_t looks = 0; looks < LOOKS; looks++) {
        rr_pages_t pages = rr_pages_in(policy.rest_at, UINTPTR_MAX);
        if (pages.region == NULL) {
            policy.rest_at = 0;
            return false;
        }
        pages = next_ripe(pages);
        policy.rest_at = rr_pages_end(pages);
        if (pages.first != pages.end) {
            end_trials(pages);
            break;
        }
        release_if_unused(pages.region);
    }
    return true;
}

bool rr_policy_scrub(void)
{
    rr_pages_t pages = rr_pages_in(policy.scrub_at, UINTPTR_MAX);
    if (pages.region == NULL) {
        policy.scrub_at = 0;
        return false;
    }
    if (pages.first == 0)
        rr_region_mend(pages.region);
    if (pages.region->counts[RR_PAGE_RESTING] != 0) {
        pages.end = pages.first + 2 * (size_t)RR_SLICE_PAGES;
        rr_shadow_scrub(pages);
    }
    policy.scrub_at = rr_pages_end(pages);
    return true;
}

rr_pages_t rr_policy_touched(rr_pages_t page)
{
    size_t walk = 0, count = 1;
    while (walk < WALKS && policy.walks[walk].next != rr_pages_start(page))
        walk++;
    if (walk < WALKS)
        count = rr_min(2 * policy.walks[walk].pages, RR_SLICE_PAGES);
    else
        walk = policy.oldest_walk++ % WALKS;
    const rr_pages_t pages = {page.region, page.first, rr_min(page.first + count, RR_REGION_PAGES)};
    policy.walks[walk].next = rr_pages_end(pages);
    policy.walks[walk].pages = count;

    for (size_t i = pages.first; i < pages.end; i++) {
        rr_page_t *each = &pages.region->pages[i];
        if (each->state != RR_PAGE_RESTING)
            continue;
        if (age_of(each) / WORTHWHILE_REST < rr_keeper.settings.idle_ms)
            warm(each, 1);
        else
            each->heat /= 2;
    }
    rr_keeper.toll += FAULT_TOLL;
    return pages;
}
