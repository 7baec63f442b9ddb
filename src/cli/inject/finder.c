/* Scans the target's memory for the first word of a heap, and verifies each match. */
#include "cli/inject/finder.h"

#include "cli/cli.h"
#include "cli/inject/memory.h"
#include "heap/medium.h"
#include "os/wait.h"

#include <string.h>

enum {
    SCAN_WORDS = 16384, /* read at once: 128 KiB stays in the cache */
    /* The pause between scans, in multiples of the CPU time of the last one. */
    NORMAL_PAUSE = 20,
    SHORT_PAUSE = 2,
    /* A buffer that was a heap often becomes one again before the next scan, so keep probing it. */
    MAX_MISSES = 64
};

typedef struct {
    rr_finder_t *finder;
    const rr_target_t *target;
    size_t place; /* the first candidate at or past the last address proposed */
} scan_t;

static void propose(scan_t *scan, uintptr_t start)
{
    rr_finder_t *finder = scan->finder;
    while (scan->place < finder->count && finder->candidates[scan->place].start < start)
        scan->place++;
    if (scan->place < finder->count && finder->candidates[scan->place].start == start)
        return;
    finder->candidates =
        rr_cli_grow(finder->candidates, finder->count, &finder->capacity, sizeof(rr_candidate_t));
    rr_candidate_t *slot = &finder->candidates[scan->place];
    memmove(slot + 1, slot, (finder->count++ - scan->place) * sizeof *slot);
    *slot = (rr_candidate_t){.start = start};
}

static void scan_run(void *context, uintptr_t start, size_t size, bool write_protected)
{
    (void)write_protected;
    static uint64_t words[SCAN_WORDS];
    scan_t *scan = context;
    for (size_t done = 0; done < size; done += sizeof words) {
        const size_t got =
            rr_target_read(scan->target, start + done, words, rr_min(size - done, sizeof words));
        for (size_t offset = 0; offset < got; offset += RR_HEAP_GRANULE)
            if (rr_heap_is_signature(words[offset / sizeof *words]))
                propose(scan, start + done + offset);
    }
}

static void scan_mapping(void *context, const rr_target_mapping_t *mapping)
{
    const scan_t *scan = context;
    if (mapping->writable)
        rr_target_each_run(scan->target, mapping, RR_PAGES_TOUCHED, scan_run, context);
}

void rr_finder_scan(rr_finder_t *finder, const rr_target_t *target)
{
    const uint64_t pause = finder->needs_scan || finder->count == 0 ? SHORT_PAUSE : NORMAL_PAUSE;
    if (rr_os_clock(CLOCK_MONOTONIC) < finder->scanned_at + pause * finder->scan_cost)
        return;
    const uint64_t start = rr_os_clock(CLOCK_THREAD_CPUTIME_ID);
    rr_target_each_mapping(target, scan_mapping, &(scan_t){finder, target, 0});
    finder->scan_cost = rr_os_clock(CLOCK_THREAD_CPUTIME_ID) - start;
    finder->scanned_at = rr_os_clock(CLOCK_MONOTONIC);
    finder->needs_scan = false;
}

/* A store may since have been mapped where a heap was, and a fault there would reach its file. */
static size_t probe(const rr_target_t *target, uintptr_t start)
{
    uint64_t words[RR_HEAP_PROBE_WORDS];
    if (rr_target_read(target, start, words, sizeof words) != sizeof words)
        return 0;
    const uint64_t size = rr_heap_probe(words);
    if (size == 0 || size > UINTPTR_MAX - start || rr_target_is_shared(target, start))
        return 0;
    return (size_t)size;
}

void rr_finder_probe(rr_finder_t *finder, const rr_target_t *target)
{
    size_t kept = 0, heaps = 0;
    for (size_t i = 0; i < finder->count; i++) {
        rr_candidate_t candidate = finder->candidates[i];
        const bool was_heap = candidate.size != 0;
        candidate.size = probe(target, candidate.start);
        candidate.misses = candidate.size != 0 ? 0 : candidate.misses + 1;
        heaps += candidate.size != 0;
        finder->needs_scan = finder->needs_scan || (was_heap && candidate.size == 0);
        if (candidate.misses < MAX_MISSES)
            finder->candidates[kept++] = candidate;
    }
    finder->count = kept;
    finder->needs_scan = finder->needs_scan || heaps == 0;
    finder->found_any = finder->found_any || heaps != 0;
}
