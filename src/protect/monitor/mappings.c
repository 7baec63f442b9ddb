/* Lists a client's mappings, and decides how each is protected. */
#include "protect/monitor/mappings.h"

#include "os/text.h"
#include "protect/monitor/files.h"

#include <string.h>

rr_mapping_t *rr_mappings_from(const rr_client_t *client, uint64_t address)
{
    rr_mapping_t *first = client->mappings.list.items;

    for (size_t count = client->mappings.list.count; count != 0;) {
        const size_t half = count / 2;
        const bool is_below = first[half].line.end <= address;

        first += is_below ? half + 1 : 0;
        count = is_below ? count - half - 1 : half;
    }
    return first;
}

static bool is_same_file(const rr_mapping_line_t *a, const rr_mapping_line_t *b)
{
    return a->inode == b->inode && a->device == b->device && a->shared == b->shared;
}

static bool is_same_place(const rr_mapping_line_t *a, const rr_mapping_line_t *b)
{
    return is_same_file(a, b) && (a->inode == 0 || a->offset - a->start == b->offset - b->start);
}

/* The kernel's own, such as [vdso]. */
static bool is_special(const char *name)
{
    return *name == '[' && !rr_text_starts_with_any(name, "[heap] [stack [anon");
}

/* Perf's and BPF's mappings are of the kernel's memory, and pin none of the program's. */
static bool names_a_device(const char *name)
{
    return rr_text_starts_with_any(name,
                                   "anon_inode: socket: /[aio] /dmabuf: /sys/ /proc/ /dev/") &&
           !rr_text_starts_with_any(name, "anon_inode:[perf_event] anon_inode:bpf /dev/zero "
                                          "/dev/shm/ /dev/hugepages/");
}

/* Carries over what the previous list held for the same mapping. */
static void inherit(rr_mapping_t *mapping, const rr_client_t *client)
{
    const rr_mapping_t *const old = rr_mappings_from(client, mapping->line.start);

    if (old == rr_mappings_end(client) || old->line.start >= mapping->line.end ||
        !is_same_place(&old->line, &mapping->line))
        return;
    mapping->changed = old->changed;
    mapping->storage = old->storage;
    mapping->is_on_disk = old->is_on_disk;
    if (mapping->has_details || old->line.start != mapping->line.start ||
        old->line.end != mapping->line.end)
        return;
    mapping->has_details = old->has_details;
    mapping->line.locked = old->line.locked;
    mapping->line.was_writable = old->line.was_writable || old->line.writable;
}

/* Locked memory is not tracked, since programs lock memory to avoid page faults. */
static rr_mapping_kind_t kind_of(const rr_client_t *client, const rr_mapping_t *mapping)
{
    const rr_mapping_line_t *const line = &mapping->line;

    if (mapping->is_device)
        return RR_MAPPING_IGNORED;
    if (line->shared || (rr_mapping_is_read_only_file(mapping) && !line->was_writable))
        return !line->writable && mapping->changed != 0 ? RR_MAPPING_CONSTANT : RR_MAPPING_IGNORED;
    const bool must_not_fault = client->config.settings.code_only || line->locked;
    return client->is_tracked && (!must_not_fault || rr_mapping_is_read_only_file(mapping))
               ? RR_MAPPING_DATA
               : RR_MAPPING_IGNORED;
}

static void classify(const rr_client_t *client, rr_mapping_t *mapping, const char *name)
{
    inherit(mapping, client);
    mapping->is_device = names_a_device(name);
    if (mapping->line.inode != 0 && !mapping->is_device)
        rr_file_examine_mapped(client, mapping, name);
    mapping->kind = is_special(name) ? RR_MAPPING_IGNORED : kind_of(client, mapping);
}

/* The loader puts the segments of an object side by side. */
static void mark_programs(const rr_client_t *client)
{
    rr_mapping_t *const end = rr_mappings_end(client);

    for (rr_mapping_t *first = client->mappings.list.items, *next; first < end; first = next) {
        bool has_code = false;

        for (next = first; next < end && is_same_file(&next->line, &first->line); next++)
            has_code |= next->line.executable && !next->line.shared && next->line.inode != 0;
        for (; first < next; first++)
            first->is_program = has_code;
    }
}

static bool add_name(rr_array_t *names, rr_mapping_t *mapping, const char *name)
{
    char *const copy = rr_array_add(names, 1, strlen(name) + 1);

    if (copy == NULL)
        return false;
    mapping->name = (size_t)(strcpy(copy, name) - (char *)names->items);
    return true;
}

static bool read_list(rr_client_t *client, bool with_details)
{
    static rr_array_t spare;
    rr_proc_reader_t reader = {.fd = client->config.fds[with_details ? RR_FD_SMAPS : RR_FD_MAPS]};
    rr_mapping_line_t line;
    char name[RR_MAPPING_NAME];
    bool is_complete = true;

    spare.count = client->mappings.names.count = 0;
    while (is_complete && rr_proc_mapping(&reader, &line, name)) {
        rr_mapping_t mapping = {.line = line};
        rr_mapping_t *place = NULL;

        mapping.has_details = with_details && rr_proc_mapping_details(&reader, &mapping.line);
        classify(client, &mapping, name);
        if (add_name(&client->mappings.names, &mapping, name))
            place = rr_array_add(&spare, sizeof mapping, 1);
        if ((is_complete = place != NULL))
            *place = mapping;
    }
    const rr_array_t old = client->mappings.list;
    client->mappings.list = spare;
    spare = old;
    mark_programs(client);
    return is_complete;
}

static bool may_miss_a_lock(const rr_client_t *client)
{
    for (const rr_mapping_t *mapping = client->mappings.list.items;
         client->status.locked_kib != 0 && mapping < rr_mappings_end(client); mapping++)
        if (mapping->kind == RR_MAPPING_DATA && !mapping->has_details)
            return true;
    return false;
}

/* "smaps" walks all the page tables, so it is read only for what "maps" cannot tell. */
bool rr_mappings_refresh(rr_client_t *client)
{
    const bool locks_changed = client->mappings.locked_kib != client->status.locked_kib &&
                               !client->config.settings.code_only;

    if (!client->mappings.needs_details && !locks_changed && read_list(client, false) &&
        (client->config.settings.code_only || !may_miss_a_lock(client)))
        return true;
    client->mappings.needs_details = false;
    client->mappings.locked_kib = client->status.locked_kib;
    return read_list(client, true);
}

bool rr_mapping_is_unchanged(rr_client_t *client, rr_mapping_t *mapping, uintptr_t address)
{
    rr_proc_reader_t smaps = {.fd = client->config.fds[RR_FD_SMAPS]};
    rr_mapping_line_t now;

    if (rr_proc_seek_mapping(&smaps, address, &now) && now.start <= address &&
        is_same_place(&now, &mapping->line) && rr_proc_mapping_details(&smaps, &now) &&
        !now.writable && (now.shared || !now.was_writable))
        return true;
    mapping->kind = RR_MAPPING_IGNORED;
    client->mappings.needs_details = true;
    return false;
}
