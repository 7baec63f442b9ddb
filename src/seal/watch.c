/*
 * A pass is a survey of the mappings, and then a visit to each group of each segment.
 *
 * Any object may vanish at any moment, so a visit works on a copy that the kernel makes.  A copy
 * that differs from its seal is damage only if the object is seen, afterwards, to have stayed.
 */
#include "seal/watch.h"

#include "ecc/cpu.h"
#include "os/memory.h"
#include "os/patch.h"
#include "seal/loaded.h"
#include "seal/region.h"

#include <errno.h>

enum {
    SURVEY_LINES = 64,
    ENTRY_CHECK = 32 /* what a small group's check data has beside its parity */
};

struct watched {
    struct rr_loaded object;
    uintptr_t reach;         /* the end of the object's last segment that is watched */
    struct rr_region region; /* of no size in a free entry */
    size_t sealed;           /* groups so far */
    bool is_code, was_traced;
    bool given_up; /* the program has changed it on purpose */
};

/* A wrong address here would send repairs astray, so each entry is a group itself. */
struct entry {
    struct watched watched;
    uint8_t check[sizeof(struct watched) + sizeof(uint64_t) + ENTRY_CHECK];
    bool seen; /* by this survey */
};

static struct {
    struct rr_loaded_files files;
    int status;
    uint8_t *copy;
    struct entry *entries;
    size_t count, room;
    rr_watch_fn *report;

    bool surveyed;
    struct rr_maps survey;
    struct rr_loaded stranger; /* may be a new object, if more of its file follows */
    uintptr_t reach;           /* of the last object that the survey knew */
    size_t entry, group;       /* to visit next */
} watch;

static size_t in_pages(size_t size)
{
    return rr_align_up(size, rr_os_page_size());
}

static struct rr_group group_of_entry(struct entry *entry)
{
    return (struct rr_group){.data = (const uint8_t *)&entry->watched,
                             .size = sizeof entry->watched,
                             .stripes = 1,
                             .check = entry->check};
}

static void save(struct entry *entry)
{
    const struct rr_group group = group_of_entry(entry);

    rr_group_encode(&group);
}

static void clear(struct entry *entry)
{
    entry->watched = (struct watched){0};
    save(entry);
}

/* Damage to our own data costs the program nothing, whatever comes of it. */
static void report_own(void *context, const void *address, enum rr_verdict verdict)
{
    (void)context;
    if (verdict == RR_SEAL_REPAIRED)
        watch.report(address, verdict);
}

/* Repairs an entry, and says whether it is in use. */
static bool load(struct entry *entry)
{
    const struct rr_group group = group_of_entry(entry);

    if (rr_group_check(&group, &(struct rr_mender){.report = report_own}) > RR_SEAL_REPAIRED)
        clear(entry);
    return entry->watched.region.size != 0;
}

static void drop(struct entry *entry)
{
    const struct rr_region *const region = &entry->watched.region;

    if (load(entry))
        (void)rr_os_unmap(region->check, in_pages(rr_region_check_size(region->size)));
    clear(entry);
}

/* With every entry repaired first, since one that was missed would outlive its flag. */
static void drop_object(uintptr_t base)
{
    for (size_t i = 0; i < watch.count; i++)
        if (load(&watch.entries[i]) && watch.entries[i].watched.object.base == base)
            drop(&watch.entries[i]);
}

static struct entry *free_entry(void)
{
    for (size_t i = 0; i < watch.count; i++)
        if (watch.entries[i].watched.region.size == 0)
            return &watch.entries[i];
    if ((watch.count + 1) * sizeof *watch.entries > watch.room) {
        struct entry *const more = rr_os_remap(watch.entries, watch.room, 2 * watch.room, true);

        if (more == NULL)
            return NULL;
        watch.entries = more;
        watch.room *= 2;
    }
    clear(&watch.entries[watch.count]);
    return &watch.entries[watch.count++];
}

static bool add(const struct watched *watched)
{
    struct entry *const entry = free_entry();
    uint8_t *const check =
        entry == NULL ? NULL : rr_os_map(in_pages(rr_region_check_size(watched->region.size)));

    if (check == NULL)
        return false;
    entry->watched = *watched;
    entry->watched.region.check = check;
    entry->seen = true;
    save(entry);
    return true;
}

/* If it fails, the next survey tries again. */
static void adopt(const struct rr_loaded *object)
{
    rr_elf_header_t headers[RR_LOADED_HEADERS];
    struct rr_image image;
    struct rr_segment segment;

    drop_object(object->base);
    if (!rr_loaded_adopt(&watch.files, object, &image, headers))
        return;
    for (size_t i = 0; i < image.count; i++)
        if (headers[i].p_type == PT_LOAD)
            watch.reach = image.bias + headers[i].p_vaddr + headers[i].p_filesz;
    for (size_t i = 0; i < image.count; i++) {
        if (rr_segment_of(&image, i, &segment) &&
            !add(&(struct watched){.object = *object,
                                   .reach = watch.reach,
                                   .region = {.start = segment.start, .size = segment.size},
                                   .is_code = segment.is_code})) {
            drop_object(object->base);
            return;
        }
    }
}

/* A first page that is no longer a mapping to itself has lost its flag. */
static bool recognize(const struct rr_mapping *first)
{
    bool known = false;

    for (size_t i = 0; i < watch.count && first->end - first->start == rr_os_page_size(); i++) {
        struct entry *const entry = &watch.entries[i];

        if (entry->watched.object.base == first->start &&
            rr_loaded_maps(&entry->watched.object, first)) {
            known = entry->seen = true;
            watch.reach = entry->watched.reach;
        }
    }
    return known;
}

/* Entries are repaired beforehand, or a flip in one would pass for an unloading. */
static void start_survey(void)
{
    for (size_t i = 0; i < watch.count; i++)
        watch.entries[i].seen = !load(&watch.entries[i]);
}

static void end_survey(void)
{
    for (size_t i = 0; i < watch.count; i++)
        if (!watch.entries[i].seen)
            drop(&watch.entries[i]);
    watch.surveyed = true;
}

static void survey(void)
{
    struct rr_mapping mapping;

    if (watch.survey.position == 0)
        start_survey();
    for (size_t line = 0; line < SURVEY_LINES; line++) {
        const struct rr_loaded stranger = watch.stranger;

        if (!rr_maps_next(&watch.survey, &mapping)) {
            end_survey();
            return;
        }
        watch.stranger.inode = 0;
        if (stranger.inode != 0 && mapping.inode == stranger.inode) {
            adopt(&stranger);
            line = SURVEY_LINES;
        }
        if (mapping.offset == 0 && mapping.inode != 0 && mapping.start >= watch.reach &&
            mapping.readable && !mapping.writable && !mapping.shared && !recognize(&mapping))
            watch.stranger = (struct rr_loaded){mapping.start, mapping.device, mapping.inode};
    }
}

static void report_sector(void *context, const void *address, enum rr_verdict verdict)
{
    const struct rr_region *const region = context;

    if ((uintptr_t)address - region->start < region->size)
        watch.report(address, verdict);
    else
        report_own(NULL, address, verdict);
}

static void mend(struct entry *entry, const struct rr_group *copy, uintptr_t start,
                 unsigned stripes)
{
    struct watched *const watched = &entry->watched;
    const struct rr_segment_mender mender = {.memory = watch.files.memory,
                                             .start = start,
                                             .is_code = watched->is_code,
                                             .was_traced = watched->was_traced,
                                             .report = report_sector,
                                             .context = &watched->region};
    const bool read_only =
        rr_loaded_is_read_only(&watch.files, &watched->object, start, copy->size);

    if (!rr_loaded_has_stayed(&watch.files, &watched->object)) {
        drop_object(watched->object.base);
    } else if (!read_only) {
        watched->given_up = true;
        watched->sealed = 0;
        save(entry);
    } else {
        for (unsigned stripe = 0; stripe < copy->stripes; stripe++)
            if ((stripes >> stripe & 1) != 0 &&
                rr_segment_mend(copy, stripe, &mender) > RR_SEAL_REPAIRED)
                rr_group_encode_stripe(copy, stripe);
    }
}

/* False if the rest of the segment must wait for the next pass. */
static bool visit(struct entry *entry, size_t number)
{
    struct watched *const watched = &entry->watched;
    struct rr_group group = rr_region_group(&watched->region, number);
    const uintptr_t start = (uintptr_t)group.data;

    if (watched->given_up || rr_os_peek(watch.files.memory, watch.copy, start, group.size) != 0)
        return false;
    group.data = watch.copy;
    if (number < watched->sealed) {
        const unsigned stripes = rr_group_scan(&group, 0, rr_group_sectors(&group));

        if (stripes != 0)
            mend(entry, &group, start, stripes);
    } else if (number == watched->sealed) {
        rr_group_encode(&group);
        watched->sealed++;
        watched->was_traced |= watched->is_code && rr_os_is_traced(watch.status);
        save(entry);
    }
    return true;
}

static void start_pass(void)
{
    watch.surveyed = false;
    watch.survey = (struct rr_maps){.fd = watch.survey.fd};
    watch.stranger.inode = 0;
    watch.reach = watch.entry = watch.group = 0;
}

bool rr_watch_step(rr_watch_fn *report)
{
    watch.report = report;
    if (!watch.surveyed) {
        survey();
        return true;
    }
    for (; watch.entry < watch.count; watch.entry++, watch.group = 0) {
        struct entry *const entry = &watch.entries[watch.entry];

        if (load(entry) && watch.group < rr_region_groups(entry->watched.region.size) &&
            visit(entry, watch.group++))
            return true;
    }
    start_pass();
    return false;
}

size_t rr_watch_bytes(void)
{
    size_t bytes = 0;

    for (size_t i = 0; i < watch.count; i++) {
        const struct watched *const watched = &watch.entries[i].watched;

        bytes += rr_min(watched->region.size, watched->sealed * RR_REGION_GROUP);
    }
    return bytes;
}

int rr_watch_start(void)
{
    int *const files[] = {&watch.survey.fd, &watch.files.maps, &watch.files.smaps, &watch.status};
    static const char *const names[] = {"maps", "maps", "smaps", "status"};

    rr_cpu_detect();
    if (watch.copy == NULL)
        watch.copy = rr_os_map(in_pages(RR_REGION_GROUP));
    if (watch.entries == NULL) {
        watch.room = rr_os_page_size();
        watch.entries = rr_os_map(watch.room);
    }
    if (watch.copy == NULL || watch.entries == NULL)
        return ENOMEM;
    for (size_t i = 0; i < RR_COUNT(files); i++) {
        *files[i] = rr_os_proc_open(names[i], false);
        if (*files[i] < 0)
            return -*files[i];
    }
    watch.files.memory = rr_os_memory_open();
    start_pass();
    return rr_os_peek(watch.files.memory, watch.copy, (uintptr_t)names, sizeof names);
}
