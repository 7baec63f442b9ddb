/* Memory that is wiped to zeros or ones is never read as data, however little of it a call asks
 * for, and whichever planes it takes. */
#include "ecc/word.h"
#include "fixture.h"

enum {
    SIZE = 2048,
    HEAP_SIZE = 64 * 1024,
    WORD = sizeof(uint64_t),
    CONTENTS = 6
};

static uint8_t model[SIZE];
static uint64_t seed = 1;

static void make_contents(int kind)
{
    static const uint8_t fills[] = {0, UINT8_MAX, 7, 0x5a};

    memset(model, kind < 4 ? fills[kind] : 0, SIZE);
    if (kind == 4)
        fill_randomly(&seed, model, SIZE);
    for (size_t i = 0; kind == 5 && i < SIZE; i += WORD)
        model[i] = (uint8_t)(1 + random_below(&seed, UINT8_MAX)); /* small numbers */
}

/* `holds` checks the bytes of each read that succeeds. */
static size_t refused_words(rrmm_heap_t *heap, rrmm_safe_t handle)
{
    size_t refused = 0;

    for (size_t offset = 0; offset < SIZE; offset += WORD) {
        const bool whole = holds(heap, handle, model, offset, WORD);

        (void)holds(heap, handle, model, offset, 1);
        (void)holds(heap, handle, model, offset, rr_min(2 * WORD, SIZE - offset));
        refused += !whole;
    }
    return refused;
}

/* Wipes the second quarter of some planes. */
static void try_wipe(rrmm_ecc_t ecc, unsigned planes, int fill, bool scrubs)
{
    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
    rrmm_safe_t handle;

    CHECK_EQ(rrmm_safe_alloc_ex(heap, SIZE, ecc, &handle), 0);
    CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, SIZE), 0);

    const struct rr_object object = insides(heap, handle);
    const size_t quarter = rr_object_units(&object) / 4;
    for (size_t plane = 0; plane < object.code->planes; plane++)
        if (planes >> plane & 1)
            memset(rr_object_address(&object, plane, quarter), fill,
                   quarter * rr_object_width(&object, plane));

    const int error = scrubs ? rrmm_scrub(heap, SIZE_MAX) : 0;
    const size_t refused = refused_words(heap, handle);
    CHECK_LE(refused, SIZE / WORD / 4 + 4);
    CHECK(!scrubs || error == (refused > 0 ? EBADMSG : 0));
    if (ecc == RRMM_ECC_TMR && rr_is_power_of_two(planes))
        CHECK_EQ(refused, 0);
    CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, SIZE), 0);
    CHECK_EQ(refused_words(heap, handle), 0);
    rrmm_heap_destroy(heap);
}

static void no_wipe_passes(void)
{
    for (int kind = 0; kind < CONTENTS; kind++) {
        make_contents(kind);
        for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
            for (unsigned planes = 1; planes < (ecc == RRMM_ECC_TMR ? 8U : 4U); planes++)
                for (int round = 0; round < 4; round++)
                    try_wipe(ecc, planes, round % 2 ? UINT8_MAX : 0, round >= 2);
    }
}

/* The last word of the wipe is one of those that have the check byte of zeros. */
static void a_wiped_word_that_is_still_valid_is_refused(void)
{
    uint8_t word[WORD], check;

    make_contents(4);
    for (size_t at = SIZE / 4; at < SIZE / 2; at += SIZE / 4 - WORD) {
        do {
            fill_randomly(&seed, model + at, WORD);
            rr_code_secded.encode(word, &check, model + at, 1);
        } while (check != 0x55);
    }
    try_wipe(RRMM_ECC_SECDED, 1, 0, false);
    try_wipe(RRMM_ECC_SECDED, 1, 0, true);
}

static void flips_among_zeros_are_no_wipe(void)
{
    make_contents(0);
    for (rrmm_ecc_t ecc = RRMM_ECC_SECDED; ecc <= RRMM_ECC_DEC; ecc++) {
        rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
        rrmm_safe_t handle;

        CHECK_EQ(rrmm_safe_alloc_ex(heap, SIZE, ecc, &handle), 0);

        const struct rr_object object = insides(heap, handle);
        for (size_t unit = 0; unit < rr_object_units(&object); unit += 32)
            *rr_object_address(&object, 1, unit + random_below(&seed, 32)) ^= 4;
        ruin(&object, 0);
        CHECK_EQ(refused_words(heap, handle), 1);
        rrmm_heap_destroy(heap);
    }
}

/* Its three copies share a word. */
static void noise_on_a_tmr_flag_is_refused(void)
{
    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);

    for (size_t size = 1; size <= 2; size++) {
        const rrmm_safe_t handle = new_object(heap, RRMM_ECC_TMR, model, size);
        const struct rr_object object = insides(heap, handle);

        for (int round = 0; round < 500; round++) {
            fill_randomly(&seed, object.data, WORD);
            (void)holds(heap, handle, model, size - 1, 1);
        }
    }
    rrmm_heap_destroy(heap);
}

/* No burst is left behind in the gaps between its copies, to join forces with the next. */
static void a_tmr_flag_bears_burst_after_burst(void)
{
    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);

    for (size_t size = 1; size <= 2; size++) {
        const rrmm_safe_t handle = new_object(heap, RRMM_ECC_TMR, model, size);
        uint8_t *const data = insides(heap, handle).data;

        for (int round = 0; round < 1000; round++) {
            const uint64_t burst = (next_random(&seed) & UINT16_MAX) << random_below(&seed, 49);

            rr_store_le64(data, rr_load_le64(data) ^ burst);
            CHECK(round % 2 ? rrmm_scrub(heap, SIZE_MAX) == 0
                            : holds(heap, handle, model, 0, size));
        }
        CHECK(holds(heap, handle, model, 0, size));
    }
    rrmm_heap_destroy(heap);
}

/* Poisons a secded word, which must stay lost. A reader beside the scrub may see the old bytes of
 * one plane and the new bytes of the other. */
static void try_poison(rrmm_heap_t *heap, rrmm_safe_t handle, uint64_t word, uint8_t syndrome)
{
    const struct rr_object object = insides(heap, handle);
    uint8_t *const check = rr_object_address(&object, 1, 0);
    uint64_t got;

    CHECK_EQ(rrmm_safe_write(heap, handle, 0, &word, WORD), 0);
    const uint8_t old_check = *check ^= syndrome;
    const uint64_t old_data = rr_load_le64(object.data);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    CHECK(rr_secded_check(old_data) != *check);
    CHECK(rr_secded_check(rr_load_le64(object.data)) != old_check);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    object.data[random_below(&seed, WORD)] ^= (uint8_t)(1 << random_below(&seed, 8));
    CHECK_EQ(rrmm_safe_read(heap, handle, 0, &got, WORD), EBADMSG);
}

/* Two flips give a syndrome of even weight. */
static void a_half_poisoned_word_is_never_valid(void)
{
    rrmm_heap_t *const heap = new_heap(HEAP_SIZE);
    const rrmm_safe_t handle = new_object(heap, RRMM_ECC_SECDED, model, WORD);
    bool seen[UINT8_MAX + 1] = {false};

    for (size_t left = RR_COUNT(seen); left > 0;) {
        uint64_t word;

        fill_randomly(&seed, (uint8_t *)&word, WORD);
        bool *const tried = &seen[rr_secded_check(rr_load_le64((const uint8_t *)&word))];
        if (*tried)
            continue;
        *tried = true;
        left--;
        for (unsigned syndrome = 1; syndrome <= UINT8_MAX; syndrome++)
            if (rr_popcount(syndrome) % 2 == 0)
                try_poison(heap, handle, word, (uint8_t)syndrome);
    }
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(no_wipe_passes);
    RUN(a_wiped_word_that_is_still_valid_is_refused);
    RUN(flips_among_zeros_are_no_wipe);
    RUN(noise_on_a_tmr_flag_is_refused);
    RUN(a_tmr_flag_bears_burst_after_burst);
    RUN(a_half_poisoned_word_is_never_valid);
    return 0;
}
