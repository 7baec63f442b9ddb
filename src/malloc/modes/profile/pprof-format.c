/* gperftools' text format for heap profiles:
 *
 *   heap profile: LIVE_BLOCKS: LIVE_BYTES [ALL_BLOCKS: ALL_BYTES] @ heapprofile
 *   LIVE_BLOCKS: LIVE_BYTES [ALL_BLOCKS: ALL_BYTES] @ ADDRESS ...          for each stack
 *
 *   MAPPED_LIBRARIES:
 *   START-END r-xp OFFSET 00:00 0 PATH                                     for each file
 *
 * "heapprofile" says that the figures need no scaling. Under "heap_v2" pprof would scale raw
 * samples by their stack's mean size, which is wrong where one stack asks for many sizes. */
#include "malloc/modes/profile/pprof-format.h"

#include "malloc/modes/profile/modules.h"
#include "malloc/modes/profile/samples.h"
#include "os/stack.h"

enum {
    FIXED_PROGRAM_START = 0x400000, /* where a 64-bit program lies if it is not a PIE */
    HEADERS_ROOM = 0x1000
};

typedef struct {
    uint64_t blocks, bytes;
} figures_t;

/* The two words may be read at different times, and Go's pprof rejects bytes with no blocks. */
static figures_t figures_of(const rr_sum_t *sum)
{
    const uint64_t blocks = (RR_LOAD(sum->scaled_count) + RR_COUNT_SCALE / 2) / RR_COUNT_SCALE;
    return (figures_t){blocks, blocks != 0 ? RR_LOAD(sum->bytes) : 0};
}

static void add(figures_t *to, figures_t more)
{
    to->blocks += more.blocks;
    to->bytes += more.bytes;
}

static void put_pair(rr_text_t *text, figures_t figures, const char *after)
{
    rr_text_number(text, figures.blocks, 0);
    rr_text_string(text, ": ");
    rr_text_number(text, figures.bytes, 0);
    rr_text_string(text, after);
}

static void put_heading(rr_text_t *text, const rr_site_t *newest)
{
    figures_t live = {0}, total = {0};
    for (const rr_site_t *site = newest; site != NULL; site = site->older) {
        add(&live, figures_of(&site->live));
        add(&total, figures_of(&site->total));
    }
    /* Go's pprof takes equal figures here to mean another kind of profile, with no totals, and
     * will not compare the two kinds. It has no other use for them. */
    total.blocks += total.blocks == live.blocks;
    rr_text_string(text, "heap profile: ");
    put_pair(text, live, " [");
    put_pair(text, total, "] @ heapprofile\n");
}

/* Go's pprof moves the start of the first code mapping down to a non-PIE program's first byte, and
 * `go tool pprof` then shows symbols that are a page off. So a dummy mapping goes first. */
static void put_mappings(rr_text_t *text, char scratch[PATH_MAX])
{
    rr_text_string(text, "\nMAPPED_LIBRARIES:\n");
    if (rr_os_program_headers() - FIXED_PROGRAM_START < HEADERS_ROOM)
        rr_text_string(text, "00001000-00002000 r-xp 00000000 00:00 0 program\n");
    rr_modules_put(text, scratch);
}

void rr_pprof_put(rr_text_t *text, char scratch[PATH_MAX])
{
    const rr_site_t *const newest = rr_newest_site();
    put_heading(text, newest);
    for (const rr_site_t *site = newest; site != NULL; site = site->older) {
        put_pair(text, figures_of(&site->live), " [");
        put_pair(text, figures_of(&site->total), "] @");
        /* google-pprof subtracts 1 from every return address but the first, so do that one here. */
        for (size_t i = 0; i < site->depth; i++) {
            rr_text_string(text, " ");
            rr_text_address(text, (const void *)(site->frames[i] - (i == 0)));
        }
        rr_text_string(text, "\n");
    }
    put_mappings(text, scratch);
}
