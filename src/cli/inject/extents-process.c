/* Lists the private, resident memory of the stopped target, and classifies each part. */
#include "cli/inject/extents.h"

#include "cli/cli.h"
#include "cli/inject/memory.h"
#include "os/memory.h"

#include <link.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_SEGMENTS = 64
};

typedef struct {
    rr_extent_list_t *list;
    const rr_target_t *target;
    uintptr_t from, to;
    uintptr_t *stack_pointers; /* one for each thread */
    uintptr_t object_end;      /* of the last program or library that was met */
    uintptr_t area;            /* of the current pages */
    rr_use_t use;
} walk_t;

/* The end of the program or library whose file starts at `start`, including its .bss; or 0. */
static uintptr_t find_object_end(const rr_target_t *target, uintptr_t start)
{
    ElfW(Ehdr) file;
    ElfW(Phdr) segments[MAX_SEGMENTS];
    if (rr_target_read(target, start, &file, sizeof file) != sizeof file ||
        memcmp(file.e_ident, ELFMAG, SELFMAG) != 0 || file.e_phentsize != sizeof *segments)
        return 0;
    const size_t count = rr_target_read(target, start + file.e_phoff, segments,
                                        rr_min(file.e_phnum, MAX_SEGMENTS) * sizeof *segments) /
                         sizeof *segments;
    uintptr_t low = UINTPTR_MAX, high = 0;
    for (size_t i = 0; i < count; i++) {
        if (segments[i].p_type == PT_LOAD) {
            low = rr_min(low, segments[i].p_vaddr - segments[i].p_offset);
            high = rr_max(high, segments[i].p_vaddr + segments[i].p_memsz);
        }
    }
    return low < high ? rr_align_up(start + (high - low), rr_os_page_size()) : 0;
}

static bool is_stack(const walk_t *walk, const rr_target_mapping_t *mapping)
{
    for (size_t i = 0; i < walk->target->thread_count; i++)
        if (walk->stack_pointers[i] >= mapping->start && walk->stack_pointers[i] < mapping->end)
            return true;
    return false;
}

static rr_use_t use_of(const walk_t *walk, const rr_target_mapping_t *mapping)
{
    if (mapping->start < walk->object_end)
        return mapping->writable ? RR_USE_DATA : RR_USE_CODE;
    if (mapping->executable)
        return RR_USE_CODE;
    if (mapping->of_file)
        return RR_USE_DATA;
    return is_stack(walk, mapping) ? RR_USE_STACK : RR_USE_MALLOC;
}

static bool wants_rest(const walk_t *walk)
{
    return walk->use == RR_USE_MALLOC && walk->list->wanted[RR_USE_REST];
}

static void add_run(void *context, uintptr_t start, size_t size, bool write_protected)
{
    const walk_t *walk = context;
    rr_extent_list_add(walk->list, start, start + size, walk->area,
                       write_protected && wants_rest(walk) ? RR_USE_REST : walk->use);
}

static void add_part(walk_t *walk, rr_target_mapping_t part)
{
    walk->area = part.start;
    walk->use = use_of(walk, &part);
    part.start = rr_max(part.start, walk->from);
    part.end = rr_min(part.end, walk->to);
    if (walk->list->wanted[walk->use] || wants_rest(walk))
        rr_target_each_run(walk->target, &part, RR_PAGES_RESIDENT, add_run, walk);
}

static void add_mapping(void *context, const rr_target_mapping_t *mapping)
{
    walk_t *walk = context;
    if (mapping->starts_file)
        walk->object_end = find_object_end(walk->target, mapping->start);
    /* The kernel merges an object's .bss with the anonymous memory that follows it. */
    rr_target_mapping_t inside = *mapping, beyond = *mapping;
    inside.end = beyond.start = rr_min(rr_max(walk->object_end, mapping->start), mapping->end);
    add_part(walk, inside);
    add_part(walk, beyond);
}

void rr_extent_list_add_process(rr_extent_list_t *list, const rr_target_t *target, uintptr_t from,
                                uintptr_t to)
{
    walk_t walk = {.list = list,
                   .target = target,
                   .from = from,
                   .to = to,
                   .stack_pointers = calloc(target->thread_count, sizeof(uintptr_t))};
    if (walk.stack_pointers == NULL)
        rr_cli_fail("cannot list the program's stacks");
    for (size_t i = 0; i < target->thread_count; i++)
        walk.stack_pointers[i] = rr_target_stack_pointer(target->threads[i].id);
    rr_target_each_mapping(target, add_mapping, &walk);
    free(walk.stack_pointers);
}
