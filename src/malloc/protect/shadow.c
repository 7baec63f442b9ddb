/* Seals, checks and repairs the pages in a shadow. */
#include "malloc/protect/shadow.h"

#include "ecc/group.h"
#include "malloc/protect/keeper.h"
#include "os/memory.h"
#include "os/page-table.h"
#include "os/userfault.h"

enum {
    GROUP_SIZE = RR_GROUP_PAGES * RR_REST_PAGE,
    SHADOW_SIZE = RR_SHADOW_PAGES * RR_REST_PAGE,
    CHECK_ROOM = (SHADOW_SIZE - RR_REGION_SIZE) / RR_REGION_GROUPS,
    PAGE_SECTORS = RR_REST_PAGE / RR_SECTOR,
    STRIPES = PAGE_SECTORS, /* so that all of one page can be rebuilt */
    ALL_PAGES = (1 << RR_GROUP_PAGES) - 1
};

_Static_assert((int)RR_REST_PAGE == (int)RR_GROUP_PAGE, "a group gains and loses whole pages");

static size_t group_number(size_t page)
{
    return page / RR_GROUP_PAGES;
}

/* Within its group. */
static unsigned place_of(size_t page)
{
    return (unsigned)(page % RR_GROUP_PAGES);
}

static struct rr_group group_of(const rr_region_t *region, size_t number)
{
    return (struct rr_group){.data = region->shadow + number * GROUP_SIZE,
                             .size = GROUP_SIZE,
                             .stripes = STRIPES,
                             .check = region->shadow + RR_REGION_SIZE + number * CHECK_ROOM,
                             .absent = ALL_PAGES & ~(uint32_t)region->members[number]};
}

/* Takes the pages of one group off the front of `rest`, and gives a bit for each. */
static unsigned next_group(rr_pages_t *rest, size_t *number)
{
    const size_t end = rr_min(rest->end, rr_align_up(rest->first + 1, RR_GROUP_PAGES));
    const unsigned bits = ((1U << (end - rest->first)) - 1) << place_of(rest->first);
    *number = group_number(rest->first);
    rest->first = end;
    return bits;
}

static unsigned lowest(unsigned bits)
{
    return (unsigned)__builtin_ctz(bits);
}

bool rr_shadow_open(rr_region_t *region)
{
    if (region->shadow != NULL) {
        /* The kernel moves no page between locked and unlocked memory, which keeps the program's
         * locked pages at home; but mlockall locks the shadows too. */
        rr_os_unpin(region->shadow, SHADOW_SIZE);
        return true;
    }
    if (rr_group_check_size(GROUP_SIZE, STRIPES) > CHECK_ROOM)
        __builtin_trap();
    uint8_t *shadow = rr_os_map_sparse(SHADOW_SIZE);
    if (shadow == NULL)
        return false;
    if (rr_uffd_register(rr_keeper.aside, (uintptr_t)shadow, SHADOW_SIZE, false) == 0)
        region->shadow = shadow;
    else
        rr_os_unmap(shadow, SHADOW_SIZE);
    return region->shadow != NULL;
}

void rr_shadow_close_if_empty(rr_region_t *region)
{
    if (region->shadow == NULL || region->counts[RR_PAGE_RESTING] != 0)
        return;
    if (!rr_os_unmap(region->shadow, SHADOW_SIZE))
        rr_os_drop_sparse(region->shadow, SHADOW_SIZE);
    region->shadow = NULL;
}

void rr_shadow_seal(rr_pages_t pages)
{
    for (size_t number; pages.first < pages.end;) {
        unsigned bits = next_group(&pages, &number);
        uint16_t *const members = &pages.region->members[number];
        struct rr_group group = group_of(pages.region, number);
        if (*members == 0) {
            group.absent &= ~bits;
            rr_group_encode(&group);
        } else {
            for (; bits != 0; bits &= bits - 1)
                rr_group_add_page(&group, lowest(bits));
        }
        *members = (uint16_t)~group.absent;
    }
}

static void count_repair(void *context, const void *address, enum rr_verdict verdict)
{
    (void)context;
    (void)address;
    if (verdict == RR_SEAL_REPAIRED)
        rr_keeper_count(&rr_keeper.corrected, 1);
}

static const struct rr_mender mender = {.report = count_repair};

/* Those of the pages whose CRCs are wrong. */
static unsigned damaged(const struct rr_group *group, unsigned bits)
{
    unsigned found = 0;
    for (bits &= ~group->absent; bits != 0; bits &= bits - 1) {
        const size_t sector = (size_t)lowest(bits) * PAGE_SECTORS;
        if (rr_group_scan(group, sector, sector + PAGE_SECTORS) != 0)
            found |= 1U << lowest(bits);
    }
    return found;
}

/* Afterwards the group is sound, and any page that could not be made so has left it. */
static void repair(rr_region_t *region, size_t number)
{
    struct rr_group group = group_of(region, number);
    if (rr_group_check(&group, &mender) <= RR_SEAL_REPAIRED)
        return;
    unsigned lost = damaged(&group, ALL_PAGES);
    if (lost == 0) /* damage that no CRC places may be anywhere */
        lost = region->members[number];
    group.absent |= lost;
    region->members[number] = (uint16_t)~group.absent;
    rr_group_encode(&group);
    for (; lost != 0; lost &= lost - 1) {
        const size_t page = number * RR_GROUP_PAGES + lowest(lost);
        rr_pages_set((rr_pages_t){region, page, page + 1}, RR_PAGE_LOST);
        rr_os_drop_sparse(region->shadow + page * RR_REST_PAGE, RR_REST_PAGE);
        rr_keeper_count(&rr_keeper.uncorrectable, 1);
    }
}

static void check(rr_region_t *region, size_t number, unsigned bits)
{
    const struct rr_group group = group_of(region, number);
    if (damaged(&group, bits) != 0)
        repair(region, number);
}

void rr_shadow_check(rr_pages_t pages)
{
    for (size_t number; pages.region->shadow != NULL && pages.first < pages.end;) {
        const unsigned bits = next_group(&pages, &number);
        check(pages.region, number, bits);
    }
}

/* A group that is left with no members needs no sums. */
static void take(rr_region_t *region, size_t number, unsigned bits, bool wanted)
{
    uint16_t *const members = &region->members[number];
    if ((*members & ~bits) == 0) {
        if (wanted)
            check(region, number, bits);
        *members = 0;
    }
    while ((*members & bits) != 0) {
        struct rr_group group = group_of(region, number);
        if (rr_group_take_page(&group, lowest(*members & bits), &mender) <= RR_SEAL_REPAIRED)
            *members = (uint16_t)~group.absent;
        else
            repair(region, number);
    }
}

static void take_all(rr_pages_t pages, bool wanted)
{
    for (size_t number; pages.first < pages.end;) {
        const unsigned bits = next_group(&pages, &number);
        take(pages.region, number, bits, wanted);
    }
}

void rr_shadow_unseal(rr_pages_t pages)
{
    take_all(pages, true);
}

void rr_shadow_scrub(rr_pages_t pages)
{
    for (size_t number; pages.first < pages.end;) {
        next_group(&pages, &number);
        if (pages.region->members[number] == 0)
            continue;
        const struct rr_group group = group_of(pages.region, number);
        if (rr_group_scan(&group, 0, rr_group_sectors(&group)) != 0)
            repair(pages.region, number);
    }
}

void rr_shadow_discard(rr_pages_t pages)
{
    if (pages.region->shadow == NULL)
        return;
    take_all(pages, false);
    rr_os_drop_sparse((void *)rr_shadow_start(pages), rr_pages_size(pages));
}
