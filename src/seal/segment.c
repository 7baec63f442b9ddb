/* Reads program headers, and applies repairs to a segment. */
#include "seal/segment.h"

#include "os/memory.h"
#include "os/patch.h"
#include "seal/breakpoints.h"

#include <sys/mman.h>

/* The loader protects whole pages only, and a linker may claim more than it has loaded. */
static size_t relocated_size(const struct rr_image *image, const rr_elf_header_t *relro)
{
    for (size_t i = 0; i < image->count; i++) {
        const rr_elf_header_t *const load = &image->headers[i];

        if (load->p_type == PT_LOAD && (load->p_flags & PF_W) != 0 &&
            relro->p_vaddr - load->p_vaddr < load->p_memsz) {
            const size_t end =
                rr_min(rr_align_down(relro->p_vaddr + relro->p_memsz, rr_os_page_size()),
                       load->p_vaddr + load->p_memsz);

            return end > relro->p_vaddr ? end - relro->p_vaddr : 0;
        }
    }
    return 0;
}

bool rr_segment_of(const struct rr_image *image, size_t header, struct rr_segment *segment)
{
    const rr_elf_header_t *const found = &image->headers[header];

    *segment = (struct rr_segment){.start = image->bias + found->p_vaddr,
                                   .is_code = (found->p_flags & PF_X) != 0};
    if (found->p_type == PT_LOAD && (found->p_flags & (PF_R | PF_W)) == PF_R)
        segment->size = found->p_filesz;
    else if (found->p_type == PT_GNU_RELRO)
        segment->size = relocated_size(image, found);
    return segment->size != 0;
}

struct repair {
    const struct rr_group *group;
    const struct rr_segment_repairer *repairer;
    unsigned stripe;
    bool withheld; /* the last write was skipped */
    bool outdated; /* the check data must be encoded again */
    enum rr_group_result result;
};

/* The one change that glibc makes to its own relocated data: at the first library that wants an
 * executable stack, it adds read, write and execute to the word that it passes to mprotect for
 * stacks. */
static bool undoes_the_loader(const uint8_t *found, const uint8_t *right, size_t size)
{
    const uint8_t rights = PROT_READ | PROT_WRITE | PROT_EXEC;
    uint32_t word;

    __builtin_memcpy(&word, found - (uintptr_t)found % sizeof word, sizeof word);
    return size == 1 && *right == 0 && *found == rights && word == (PROT_GROWSDOWN | rights);
}

static void put(void *context, const uint8_t *address, const uint8_t *bytes, size_t size)
{
    struct repair *const repair = context;
    const struct rr_segment_repairer *const repairer = repair->repairer;
    const uintptr_t place = repairer->start + (size_t)(address - repair->group->data);

    if (repairer->is_code ? rr_sets_only_breakpoints(address, bytes, size, repairer->was_traced)
                          : undoes_the_loader(address, bytes, size)) {
        repair->withheld = repair->outdated = true;
        return;
    }
    rr_os_patch(place, bytes, size);
    if (place != (uintptr_t)address) /* the copy must show whether the write succeeded */
        (void)rr_os_peek((void *)(uintptr_t)address, place, size);
}

static void report(void *context, const void *address, enum rr_group_result result)
{
    struct repair *const repair = context;
    const size_t offset = (uintptr_t)address - (uintptr_t)repair->group->data;
    const bool in_data = offset < repair->group->size;
    const enum rr_group_result of_data = in_data ? result : RR_GROUP_REPAIRED;

    if (repair->withheld) {
        repair->withheld = false;
        return;
    }
    if (result == RR_GROUP_LOST && repair->repairer->is_code) {
        const enum rr_breakpoints found =
            rr_breakpoints_in(repair->group, repair->stripe, repair->repairer->was_traced);

        repair->outdated = found == RR_BREAKPOINTS_REMOVED;
        if (found != RR_BREAKPOINTS_NONE)
            return;
    }
    repair->result = of_data > repair->result ? of_data : repair->result;
    repair->repairer->report(repair->repairer->context,
                             in_data ? (const void *)(repair->repairer->start + offset) : address,
                             result);
}

enum rr_group_result rr_segment_repair(const struct rr_group *group, unsigned stripe,
                                       const struct rr_segment_repairer *repairer)
{
    struct repair repair = {.group = group, .repairer = repairer, .stripe = stripe};

    (void)rr_group_repair(group, stripe, &(struct rr_repairer){put, report, &repair});
    if (repair.outdated && repair.result <= RR_GROUP_REPAIRED)
        rr_group_encode_stripe(group, stripe);
    return repair.result;
}
