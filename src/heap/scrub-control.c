/* Scrubs the control block, a few words in each step. List heads are checked against the blocks
 * that they point to, and bitmaps against the heads; the totals are left to a recount. */
#include "heap/scrub.h"

enum {
    HEADS_STEP = RR_HEAP_MAP_BITS * RR_HEAP_WORD /* those of one map */
};

static void repair_handler(rr_heap_scrub_t *scrub)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const uint64_t version = rr_heap_peek(heap, RR_HEAP_HANDLER_VERSION);
    uint32_t halves[RR_HEAP_HANDLER_WORDS];

    if (!rr_heap_read_handler(heap, halves)) {
        rr_heap_set_handler(heap, NULL, NULL);
        rr_heap_report_lost(heap, RR_HEAP_HANDLER);
        return;
    }
    rr_scrub_restore(scrub, RR_HEAP_HANDLER_VERSION,
                     version < RR_GUARD_LIMIT ? version & ~UINT64_C(1) : 0);
    for (unsigned i = 0; i < RR_HEAP_HANDLER_WORDS; i++)
        rr_scrub_restore(scrub, RR_HEAP_HANDLER + i * RR_HEAP_WORD, halves[i]);
    rr_scrub_restore(scrub, RR_HEAP_BACKUP, rr_heap_make_backup(heap));
}

/* Repairs a flip; false, with nothing reported, if the word has worse damage. */
static bool repairs(rrmm_heap_t *heap, uint64_t offset, uint64_t limit)
{
    return rr_heap_peek(heap, offset) < limit && rr_heap_load(heap, offset, limit) < limit;
}

/* Resets lost words to 0. For words that cannot be derived from others, and that nothing depends
 * on. */
static void restart_if_lost(rrmm_heap_t *heap, uint64_t from, uint64_t to)
{
    for (uint64_t offset = from; offset < to; offset += RR_HEAP_WORD) {
        if (!repairs(heap, offset, RR_GUARD_LIMIT)) {
            rr_heap_store(heap, offset, 0);
            rr_heap_report_lost(heap, offset);
        }
    }
}

static void repair_fixed_words(rr_heap_scrub_t *scrub)
{
    rrmm_heap_t *const heap = scrub->view.heap;
    const uint64_t end = scrub->view.end;

    repair_handler(scrub);
    restart_if_lost(heap, RR_HEAP_FAILED, RR_HEAP_RETIRED);
    restart_if_lost(heap, RR_HEAP_SPARE, RR_HEAP_BACKUP);
    rr_scrub_restore(scrub, RR_HEAP_SIGNATURE, RR_HEAP_MAGIC);
    (void)repairs(heap, RR_HEAP_FLAGS, RR_HEAP_FLAGS_LIMIT);
    (void)repairs(heap, RR_HEAP_SIZE, RR_GUARD_LIMIT);
    rr_heap_check_lock(heap);

    const uint64_t stuck_word = rr_heap_peek(heap, RR_HEAP_STUCK_WORD);
    rr_scrub_restore(scrub, RR_HEAP_STUCK_WORD,
                     stuck_word >= RR_HEAP_CONTROL_SIZE && stuck_word < end ? stuck_word : 0);
    for (uint64_t sum = RR_HEAP_SUM_BYTES; sum <= RR_HEAP_SUM_BLOCKS; sum += RR_HEAP_WORD)
        if (!repairs(heap, sum, RR_GUARD_LIMIT))
            rr_scrub_restore(scrub, sum, 0);

    /* What looks like one flip may be a copy of the next word, so recount after any repair. */
    static const uint16_t sums[] = {RR_HEAP_USED, RR_HEAP_PEAK, RR_HEAP_BLOCK_COUNT,
                                    RR_HEAP_RETIRED};
    for (size_t i = 0; i < RR_COUNT(sums); i++) {
        if (rr_heap_decode(heap, sums[i]) >= end) {
            (void)repairs(heap, sums[i], end);
            rr_heap_want_recount(heap);
        }
    }
}

/* A head whose block does not point back is cleared. The repair phase relists those blocks when it
 * reaches them. */
static bool repair_head(rr_heap_scrub_t *scrub, size_t list)
{
    const uint64_t first = rr_heap_peek(scrub->view.heap, rr_head_at(list));
    const bool filled = first != 0 && rr_is_linked(scrub->view, rr_head_at(list), first);

    rr_scrub_restore(scrub, rr_head_at(list), filled ? first : 0);
    return filled;
}

static void repair_map(rr_heap_scrub_t *scrub, size_t map)
{
    const size_t stop = rr_min((map + 1) * RR_HEAP_MAP_BITS, RR_HEAP_CLASSES);
    uint32_t bits = 0;

    for (size_t list = rr_max(map * RR_HEAP_MAP_BITS, RR_HEAP_FIRST_CLASS); list < stop; list++)
        bits = rr_with_bit(bits, list, repair_head(scrub, list));
    rr_scrub_restore(scrub, rr_map_at(map), bits);
}

static void repair_summary(rr_heap_scrub_t *scrub)
{
    uint32_t bits = 0;

    for (size_t map = 0; map < RR_HEAP_MAPS; map++)
        bits = rr_with_bit(bits, map, rr_heap_peek(scrub->view.heap, rr_map_at(map)) != 0);
    rr_scrub_restore(scrub, RR_HEAP_SUMMARY, bits);
}

void rr_scrub_control(rr_heap_scrub_t *scrub, uint64_t from)
{
    /* The cursor moves by granules, and the heads start at an odd word. */
    const uint64_t heads = RR_HEAP_HEAD + RR_HEAP_WORD;
    uint64_t to = heads;

    if (from < heads) {
        repair_fixed_words(scrub);
    } else {
        const size_t map = (size_t)((from - heads) / HEADS_STEP);

        repair_map(scrub, map);
        to = heads + (map + 1) * HEADS_STEP;
        if (map + 1 == RR_HEAP_MAPS) {
            repair_summary(scrub);
            to = RR_HEAP_FIRST;
        }
    }
    scrub->step->covered = to - from - (to == RR_HEAP_FIRST ? RR_HEAP_WORD : 0);
    rr_heap_set_cursor(scrub->view.heap, to);
}
