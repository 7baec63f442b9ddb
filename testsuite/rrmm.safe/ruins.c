/* Ruins every word and every page of a busy heap in turn, with zeros, ones and noise.  Only what
 * lay there may be lost, and nothing that its code would survive; a loss is reported once; and all
 * that is not set aside comes back.
 * test-flags: -Wl,--wrap=rr_lock_backoff
 * test-timeout: 3600 */
#include "fixture.h"

enum {
    PAGE = RR_SAFE_PAGE,
    WORD = RR_HEAP_WORD,
    SMALL_HEAP = 8 * PAGE,
    LARGE_HEAP = 40 * PAGE,
    OBJECTS = 40,
    LARGEST = 2 * PAGE + 100
};

enum fill {
    ZEROS,
    ONES,
    NOISE,
    FILLS
};

static _Alignas(PAGE) uint8_t buffer[LARGE_HEAP];
static uint8_t sound[LARGE_HEAP];
static rrmm_heap_t *heap;
static size_t heap_size;
static unsigned heap_flags;
static uint64_t seed = 1;

static struct item {
    rrmm_safe_t handle;
    struct rr_object object;
    size_t from, to; /* of the block, header and all */
    uint8_t model[LARGEST];
} items[OBJECTS];
static size_t item_count;

/* What has been ruined. */
static size_t ruin_from, ruin_to;
static enum fill ruin_fill;

/* Nobody holds a ruined lock here, so its grace need not take a tenth of a second. */
void __wrap_rr_lock_backoff(void);

void __wrap_rr_lock_backoff(void)
{
}

#define EXPECT(condition)                                                                          \
    ((condition)                                                                                   \
         ? (void)0                                                                                 \
         : (fprintf(stderr, "with fill %d from %zu to %zu:\n", ruin_fill, ruin_from, ruin_to),     \
            check_failed(__FILE__, __LINE__, #condition)))

static void begin(size_t size, unsigned flags)
{
    memset(buffer, 0, size);
    heap_size = size;
    heap_flags = flags;
    item_count = 0;
    CHECK_EQ(rrmm_heap_init(&heap, buffer, size, flags), 0);
}

static void add(rrmm_ecc_t ecc, size_t size)
{
    struct item *const item = &items[item_count++];
    rr_block_t block;

    item->handle = new_object(heap, ecc, item->model, size);
    item->object = insides(heap, item->handle);
    CHECK_EQ(rr_heap_describe(heap, item->object.block, &block), 0);
    item->from = (size_t)block.offset - WORD;
    item->to = (size_t)(block.offset + block.size);
}

/* Frees every fifth object, to leave holes and stale descriptors. */
static void finish(void)
{
    for (size_t i = 2; i < item_count; i += 5) {
        CHECK_EQ(rrmm_safe_free(heap, items[i].handle), 0);
        items[i] = items[--item_count];
    }
    memcpy(sound, buffer, heap_size);
}

static bool is_ruined(const uint8_t *place, size_t size)
{
    return place < buffer + ruin_to && place + size > buffer + ruin_from && size > 0;
}

static bool must_survive(const struct item *item)
{
    const struct rr_object *const object = &item->object;

    if (!is_ruined(buffer + item->from + WORD, item->to - item->from - WORD))
        return true;
    if (object->code_id == RR_SAFE_TMR) {
        for (size_t byte = 0; byte < object->size; byte++) {
            int ruined = 0;

            for (size_t plane = 0; plane < RR_PLANES_MAX; plane++)
                ruined += is_ruined(rr_object_address(object, plane, byte), 1);
            if (ruined > 1)
                return false;
        }
        return object->size > 0 || ruin_to - ruin_from == WORD;
    }
    if (is_ruined(object->data,
                  (size_t)(rr_object_address(object, 1, rr_object_units(object)) - object->data)))
        return false;
    return ruin_to - ruin_from == WORD &&
           (object->code_id != RR_SAFE_SECDED ||
            !(is_ruined(descriptor_of(object) + RR_SAFE_TAG, WORD) ||
              is_ruined(descriptor_of(object) + RR_SAFE_INFO, WORD)));
}

/* The short codes misread some noise, and no code can tell a wipe of one unit from flips that would
 * leave the same bytes. */
static bool may_be_misread(const struct item *item)
{
    const struct rr_object *const object = &item->object;
    const size_t units = rr_object_units(object);
    size_t ruined[2] = {0};

    if (object->code_id == RR_SAFE_CRC || must_survive(item))
        return false;
    if (ruin_fill == NOISE || object->code_id == RR_SAFE_TMR)
        return ruin_fill == NOISE && !rr_object_is_packed(object);
    for (size_t plane = 0; plane < 2; plane++)
        for (size_t unit = 0; unit < units; unit++)
            ruined[plane] += is_ruined(rr_object_address(object, plane, unit), 1);
    return (ruined[0] > 0 && ruined[0] < 4) || (ruined[1] > 0 && ruined[1] < 4);
}

/* Gives the number of objects that are refused. */
static size_t read_all(void)
{
    static uint8_t bytes[LARGEST];
    size_t refused = 0;

    for (const struct item *item = items; item < items + item_count; item++) {
        const size_t size = item->object.size;
        const int error = rrmm_safe_read(heap, item->handle, 0, bytes, size);

        EXPECT(error == 0 || (error == EBADMSG && !must_survive(item)));
        EXPECT(error != 0 || memcmp(bytes, item->model, size) == 0 || may_be_misread(item));
        refused += error != 0;
    }
    return refused;
}

static void try_ruin(size_t from, size_t size, enum fill fill, bool reads_first)
{
    ruin_from = from;
    ruin_to = from + size;
    ruin_fill = fill;
    memcpy(buffer, sound, heap_size);
    memset(buffer + from, fill == ONES ? UINT8_MAX : 0, size);
    fill_randomly(&seed, buffer + from, fill == NOISE ? size : 0);
    if (from == 0 && size == PAGE)
        EXPECT(rrmm_heap_attach(&heap, buffer, heap_size, heap_flags) == 0);
    if (reads_first)
        read_all();

    const int first = rrmm_scrub(heap, SIZE_MAX);
    const rrmm_heap_stats_t scrubbed = stats_of(heap);
    EXPECT(rrmm_scrub(heap, SIZE_MAX) == 0);
    EXPECT(stats_of(heap).uncorrectable == scrubbed.uncorrectable);
    EXPECT(stats_of(heap).corrected == scrubbed.corrected);
    EXPECT(rrmm_heap_check(heap) == 0);

    const size_t refused = read_all();
    EXPECT(refused == 0 || scrubbed.uncorrectable > 0);
    if (size == WORD)
        EXPECT(first == (refused > 0 ? EBADMSG : 0) && scrubbed.retired == 0);
    for (const struct item *item = items; item < items + item_count; item++) {
        const int error = rrmm_safe_free(heap, item->handle);

        EXPECT(error == 0 || (error == EBADMSG && !must_survive(item) &&
                              scrubbed.retired >= item->to - item->from));
    }
    EXPECT(stats_of(heap).used == 0 && rrmm_heap_check(heap) == 0);
}

static void every_word(void)
{
    static const size_t sizes[] = {0, 1, 2, 3, 8, 21, 64, 150};

    begin(SMALL_HEAP, 0);
    for (size_t i = 0; i < 4 * RR_COUNT(sizes); i++)
        add(RRMM_ECC_CRC + (unsigned)i % 4, sizes[i / 4]);
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        add(ecc, RR_SAFE_ALIGNED + 5);
    add(RRMM_ECC_TMR, PAGE);
    add(RRMM_ECC_TMR, 1);
    add(RRMM_ECC_CRC, 1);
    finish();
    for (size_t at = 0; at < heap_size; at += WORD)
        for (enum fill fill = ZEROS; fill < FILLS; fill++)
            try_ruin(at, WORD, fill, at >= RR_HEAP_FIRST && random_below(&seed, 2) != 0);
}

/* Many layouts, so that the pages' ends fall on every part of an object. */
static void every_page(void)
{
    for (int layout = 0; layout < (getenv("THOROUGH") != NULL ? 300 : 3); layout++) {
        begin(LARGE_HEAP, RRMM_HEAP_SINGLE_THREAD);
        while (item_count < OBJECTS && stats_of(heap).largest_alloc > 12 * PAGE)
            add(RRMM_ECC_CRC + (unsigned)random_below(&seed, 4),
                random_below(&seed, (size_t)LARGEST >> random_below(&seed, 5)));
        finish();
        for (size_t at = 0; at < heap_size; at += PAGE)
            for (enum fill fill = ZEROS; fill < FILLS; fill++)
                try_ruin(at, PAGE, fill, random_below(&seed, 2) != 0);
    }
}

/* The end of a page at each grain of a small tmr object, and of the start of a large one. */
static void every_place_of_a_page_end(void)
{
    for (size_t lead = 0; lead < 30; lead++) {
        begin(SMALL_HEAP, RRMM_HEAP_SINGLE_THREAD);
        add(RRMM_ECC_DEC, (2 * PAGE - RR_HEAP_FIRST) / 2 - 640);
        add(RRMM_ECC_DEC, 380 + 8 * lead);
        add(RRMM_ECC_TMR, 100);
        add(RRMM_ECC_TMR, PAGE);
        memcpy(sound, buffer, heap_size);
        for (size_t at = PAGE; at < 3 * PAGE; at += PAGE)
            try_ruin(at, PAGE, (enum fill)(lead % FILLS), lead % 2 != 0);
    }
}

int main(void)
{
    RUN(every_word);
    RUN(every_page);
    RUN(every_place_of_a_page_end);
    return 0;
}
