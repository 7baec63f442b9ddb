/* There are three kinds of page: private data, a private copy of a constant, and a page of a file.
 */
#include "protect/monitor/diagnose.h"

#include "os/text.h"
#include "protect/monitor/files.h"
#include "protect/monitor/parity.h"
#include "protect/monitor/rings.h"
#include "seal/breakpoints.h"

#include <string.h>

enum {
    READ_PAIRS = 16,
    FEW_BYTES = 8
};

static size_t count_differences(const rr_page_t *a, const rr_page_t *b)
{
    size_t count = 0;

    for (size_t at = 0; at < sizeof *a; at++)
        count += a->bytes[at] != b->bytes[at];
    return count;
}

static bool are_equal(const rr_page_t *a, const rr_page_t *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

static const rr_page_sums_t *sums_of(const rr_suspect_page_t *c)
{
    return &c->visit->chunk->sums[c->index];
}

static bool correct(rr_suspect_page_t *c)
{
    rr_page_t rebuilt;

    c->right = c->found;
    if (rr_page_correct(sums_of(c), &c->right, NULL))
        return true;
    rr_parity_rebuild(c->visit, c->index, &rebuilt);
    c->right = c->found;
    return rr_page_correct(sums_of(c), &c->right, &rebuilt);
}

static bool agrees_with_sums(const rr_suspect_page_t *c, const rr_page_t *page)
{
    rr_page_sums_t sums;

    rr_page_encode(&sums, page, 0);
    return sums.digest == sums_of(c)->digest && rr_page_matches(sums_of(c), page);
}

static bool open_file(rr_suspect_page_t *c)
{
    c->file = c->mapping->changed != 0 ? rr_file_open_mapped(c->visit->client, c->mapping) : -1;
    return c->file >= 0;
}

/* If a page of a file mapping is discarded and faulted in again, the kernel reports it as
 * unwritten, even as a private copy. The same holds for hugetlbfs pages, which come back as zeros.
 */
static bool has_been_discarded(rr_suspect_page_t *c)
{
    rr_page_t original = {0};

    if (c->mapping->line.inode == 0)
        return false;
    if (open_file(c))
        (void)rr_file_read_mapped(c->file, c->mapping, c->address, &original);
    return are_equal(&c->found, &original);
}

static rr_diagnosis_t diagnose_data(rr_suspect_page_t *c)
{
    if (has_been_discarded(c) || rr_ring_may_hold(c->visit->client, c->mapping, c->address))
        return RR_DIAGNOSIS_UNCERTAIN;
    return correct(c) ? RR_DIAGNOSIS_REPAIRABLE : RR_DIAGNOSIS_UNCORRECTABLE;
}

/* Some file systems serve O_DIRECT from the page cache. There a concurrent writer could make one
 * pair of reads differ, so several pairs are compared. On a disk, a write after the first read
 * gives a new ctime. */
static bool cache_differs_from_disk(const rr_suspect_page_t *c)
{
    rr_page_t page;

    for (unsigned pairs = 0; pairs < READ_PAIRS; pairs++)
        if (!rr_file_read_disk(c->file, c->mapping, c->address, &page) ||
            !are_equal(&page, &c->right) ||
            !rr_file_read_mapped(c->file, c->mapping, c->address, &page) ||
            !are_equal(&page, &c->found))
            return false;
    return rr_file_is_unchanged(c->file, c->mapping);
}

/* Others may write the file, even without a new ctime. The disk shows whether they have. A file
 * system with a major number of 0 may have no disk. */
static rr_diagnosis_t diagnose_file_page(rr_suspect_page_t *c)
{
    const bool has_disk = c->mapping->line.device >> 32 != 0;

    if (!open_file(c))
        return RR_DIAGNOSIS_UNCERTAIN;
    if (rr_file_read_disk(c->file, c->mapping, c->address, &c->right)) {
        if (agrees_with_sums(c, &c->right))
            return cache_differs_from_disk(c) ? RR_DIAGNOSIS_REPAIRABLE : RR_DIAGNOSIS_UNCERTAIN;
        if (has_disk || !are_equal(&c->right, &c->found))
            return RR_DIAGNOSIS_UNCERTAIN;
    }
    if (!rr_file_is_installed_program(c->file, c->visit->client, c->mapping))
        return RR_DIAGNOSIS_UNCERTAIN;
    return correct(c) ? RR_DIAGNOSIS_REPAIRABLE : RR_DIAGNOSIS_UNCORRECTABLE;
}

/* `rrmm inject` stops the program as a debugger does. An optimised uprobe is a call, and not a
 * breakpoint. */
static bool is_being_debugged(rr_client_t *client)
{
    rr_text_t path = {.fd = -1};
    char name[RR_MAPPING_NAME];
    rr_proc_reader_t maps = {.fd = client->config.fds[RR_FD_MAPS]};
    rr_mapping_line_t mapping;

    while (rr_proc_mapping(&maps, &mapping, name))
        if (strcmp(name, "[uprobes-trampoline]") == 0)
            return true;
    rr_client_refresh(client, 0);
    rr_text_string(&path, "../");
    rr_text_number(&path, client->status.tracer, 0);
    rr_text_string(&path, "/comm");
    rr_proc_read_line(client->config.fds[RR_FD_DIRECTORY], path.buffer, name, sizeof name);
    return client->status.tracer != 0 && strcmp(name, "rrmm") != 0;
}

static rr_diagnosis_t accept_as_found(rr_suspect_page_t *c, const rr_page_t *original)
{
    c->right = c->found;
    c->from_file = are_equal(&c->found, original);
    return RR_DIAGNOSIS_INTACT;
}

/* Only a debugger or a probe writes to what has never been writable. A changed byte that now
 * matches the file is not damage, but a breakpoint that has been removed. */
static rr_diagnosis_t diagnose_copy(rr_suspect_page_t *c, bool has_sums)
{
    rr_page_t original;

    if (!open_file(c) || (!rr_file_read_disk(c->file, c->mapping, c->address, &original) &&
                          !rr_file_read_mapped(c->file, c->mapping, c->address, &original)))
        return RR_DIAGNOSIS_UNCERTAIN;
    c->right = original;
    /* Without sums, nothing shows that a newer file is the one that was mapped. */
    if (!has_sums && c->mapping->changed >= c->visit->client->config.start_time &&
        count_differences(&c->found, &original) > FEW_BYTES)
        return accept_as_found(c, &original);
    if (is_being_debugged(c->visit->client) ||
        (has_sums && !agrees_with_sums(c, &original) && !correct(c)))
        return accept_as_found(c, &original);
    for (size_t at = 0; at < sizeof original; at++)
        if (c->found.bytes[at] == original.bytes[at])
            c->right.bytes[at] = c->found.bytes[at];
    if (are_equal(&c->right, &c->found) ||
        (c->mapping->line.executable &&
         rr_sets_only_breakpoints(c->right.bytes, c->found.bytes, sizeof original, true)))
        return accept_as_found(c, &original);
    c->from_file = are_equal(&c->right, &original);
    return RR_DIAGNOSIS_REPAIRABLE;
}

/* A tracked page that is unwritten must be in the mapping that it was encoded in. A constant has no
 * such proof, so its mapping is looked up again. */
rr_diagnosis_t rr_diagnose(rr_suspect_page_t *c)
{
    const bool has_sums = rr_visit_has_sums(c->visit, c->index);
    const bool is_constant = c->mapping->kind == RR_MAPPING_CONSTANT;

    if (has_sums && agrees_with_sums(c, &c->found)) {
        c->right = c->found;
        return RR_DIAGNOSIS_INTACT;
    }
    if ((!has_sums && (c->of_file || !is_constant)) ||
        (!is_constant && rr_client_tracks_writes(c->visit->client)) ||
        (is_constant && !rr_mapping_is_unchanged(c->visit->client, c->mapping, c->address)))
        return RR_DIAGNOSIS_UNCERTAIN;
    return c->of_file    ? diagnose_file_page(c)
           : is_constant ? diagnose_copy(c, has_sums)
                         : diagnose_data(c);
}
