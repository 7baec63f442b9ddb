/* Safe objects in damaged memory: what is repaired, what is refused, and what is reported.
 * test-flags: -Wl,--wrap=rr_cpu_flush */
#include "fixture.h"

enum {
    SIZE = 333,
    HEAP_SIZE = 128 * 1024,
    PAGE = 4096
};

static uint64_t seed = 1;
static uint8_t model[5 * PAGE];
static struct faults faults;

/* A cell that is stuck loses its value whenever the cache gives it up. */
static uint8_t *stuck_cell;
static uint8_t stuck_value;
static int flushes_to_spoil;

/* A restless one flips another bit each time. */
static uint8_t *restless_cell;
static unsigned restless_flips;

void __wrap_rr_cpu_flush(const void *address);

void __wrap_rr_cpu_flush(const void *address)
{
    if (stuck_cell == address && flushes_to_spoil-- > 0)
        *stuck_cell = stuck_value;
    if (restless_cell == address)
        *restless_cell ^= (uint8_t)(1U << ++restless_flips % 8);
}

static void stick(uint8_t *cell, int flushes)
{
    stuck_cell = cell;
    stuck_value = *cell ^= 4;
    flushes_to_spoil = flushes;
}

static rrmm_heap_t *watched_heap(void)
{
    rrmm_heap_t *heap = new_heap(HEAP_SIZE);

    faults.count = 0;
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, note_fault, &faults), 0);
    return heap;
}

static void a_read_repairs_each_flip_once(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        rrmm_heap_t *heap = watched_heap();
        const rrmm_safe_t handle = new_object(heap, ecc, model, SIZE);
        const struct rr_object object = insides(heap, handle);
        uint64_t flips = 0;

        for (size_t plane = 0; plane < object.code->planes; plane++) {
            for (size_t unit = 0; unit < rr_object_units(&object); unit++, flips++) {
                uint8_t *const byte = rr_object_address(&object, plane, unit) +
                                      random_below(&seed, rr_object_width(&object, plane));
                const uint8_t right = *byte;

                *byte ^= (uint8_t)(1U << random_below(&seed, 8));
                CHECK(unit % 2 ? holds(heap, handle, model, 0, SIZE)
                               : holds(heap, handle, model, unit << object.code->unit_shift, 1));
                CHECK_EQ(*byte, right);
                expect_fault(&faults, rr_object_address(&object, 0, unit), RRMM_FAULT_DATA,
                             RRMM_FAULT_CORRECTED);
            }
        }
        CHECK_EQ(stats_of(heap).corrected, flips);
        rrmm_heap_destroy(heap);
    }
}

static void a_partial_write_does_not_bless_a_flip(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        rrmm_heap_t *heap = watched_heap();
        const rrmm_safe_t handle = new_object(heap, ecc, model, SIZE);
        const struct rr_object object = insides(heap, handle);

        for (size_t length = 1; length < 200; length++) {
            rr_object_address(&object, 0, 0)[length % 2 ? 66 : 67 + length] ^= 1;
            fill_randomly(&seed, model + 67, length);
            CHECK_EQ(rrmm_safe_write(heap, handle, 67, model + 67, length), 0);
            CHECK(holds(heap, handle, model, 0, SIZE));
        }
        rrmm_heap_destroy(heap);
    }
}

static void lose_and_heal(rrmm_heap_t *heap, rrmm_safe_t handle, size_t unit)
{
    const struct rr_object object = insides(heap, handle);
    const size_t start = unit << object.code->unit_shift;
    const size_t end = rr_min(SIZE, start + rr_object_unit_size(&object));
    uint8_t other[SIZE] = {0};

    ruin(&object, unit);
    faults.count = 0;
    CHECK_EQ(rrmm_safe_read(heap, handle, end - 1, other, 1), EBADMSG);
    CHECK_EQ(other[0], 0);
    expect_fault(&faults, rr_object_address(&object, 0, unit), RRMM_FAULT_DATA,
                 RRMM_FAULT_UNCORRECTABLE);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    faults.count = 0;
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(faults.count, 0);
    CHECK(!holds(heap, handle, model, 0, SIZE));
    if (end - start > 1) {
        CHECK_EQ(rrmm_safe_write(heap, handle, 0, other, end - 1), EBADMSG);
        CHECK_EQ(rrmm_safe_write(heap, handle, start + 1, other, SIZE - start - 1), EBADMSG);
    }
    CHECK(holds(heap, handle, model, 0, start));
    CHECK(holds(heap, handle, model, end, SIZE - end));
    CHECK_EQ(rrmm_safe_write(heap, handle, start, model + start, end - start), 0);
    CHECK(holds(heap, handle, model, 0, SIZE));
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
}

static void a_lost_unit_is_refused_alone_and_healed_by_a_write(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        rrmm_heap_t *heap = watched_heap();
        const rrmm_safe_t handle = new_object(heap, ecc, model, SIZE);
        const struct rr_object object = insides(heap, handle);

        for (size_t unit = 0; unit < rr_object_units(&object); unit++)
            lose_and_heal(heap, handle, unit);
        rrmm_heap_destroy(heap);
    }
}

static void resizing_repairs_flips_and_hides_no_loss(void)
{
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        rrmm_heap_t *heap = watched_heap();
        rrmm_safe_t handle = new_object(heap, ecc, model, SIZE);
        struct rr_object object = insides(heap, handle);

        ruin(&object, 0);
        for (size_t size = SIZE + 100; size < 2000; size += 100) {
            CHECK(size % 3 != 0 || rrmm_heap_alloc(heap, 8000) != NULL);
            rr_object_address(&object, 0, 0)[100] ^= 1;
            CHECK_EQ(rrmm_safe_resize(heap, &handle, size), 0);
            object = insides(heap, handle);
            CHECK_EQ(rr_object_address(&object, 0, 0)[100], model[100]);
            CHECK(!holds(heap, handle, model, 0, 1));
            CHECK(holds(heap, handle, model, 64, SIZE - 64));
        }
        /* Zeros cannot be added to a unit that is lost. */
        ruin(&object, rr_object_units(&object) - 1);
        CHECK_EQ(rrmm_safe_resize(heap, &handle, 3000), object.code->unit_shift > 0 ? EBADMSG : 0);
        CHECK_EQ(rrmm_safe_resize(heap, &handle, 100), 0);
        CHECK_EQ(rrmm_safe_free(heap, handle), 0);
        rrmm_heap_destroy(heap);
    }
}

static void tmr_survives_the_loss_of_any_page_of_its_copies(void)
{
    rrmm_heap_t *heap = watched_heap();

    for (size_t size = PAGE; size <= sizeof model; size += PAGE + 777) {
        rrmm_safe_t handle = new_object(heap, RRMM_ECC_TMR, model, size % 2 ? 100 : size);

        CHECK_EQ(rrmm_safe_resize(heap, &handle, size), 0);
        CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, size), 0);

        const struct rr_object object = insides(heap, handle);
        for (uintptr_t page = rr_align_down((uintptr_t)rr_object_address(&object, 0, 0), PAGE);
             page < (uintptr_t)rr_object_address(&object, 2, size); page += PAGE) {
            memset((void *)page, 0, PAGE);
            CHECK(holds(heap, handle, model, 0, size));
        }
        CHECK_EQ(rrmm_heap_check(heap), 0);
        CHECK_EQ(rrmm_safe_free(heap, handle), 0);
    }
    rrmm_heap_destroy(heap);
}

static void a_lost_descriptor_is_damage_and_not_a_stale_handle(void)
{
    /* Two flips in the shape; two in the tag; all of it wiped; the block's header too. */
    for (int damage = 0; damage < 4; damage++) {
        rrmm_heap_t *heap = watched_heap();
        rrmm_safe_t handle;

        for (int i = 0; i < 500; i++)
            handle = new_object(heap, RRMM_ECC_SECDED, model, 8);

        const rrmm_safe_t after = new_object(heap, RRMM_ECC_CRC, model, 8);
        const struct rr_object object = insides(heap, handle);
        const size_t header = damage == 3 ? RR_HEAP_WORD : 0;
        const size_t used = stats_of(heap).used;

        if (damage < 2)
            descriptor_of(&object)[damage == 0 ? RR_SAFE_INFO : RR_SAFE_TAG] ^= 3;
        else
            memset(descriptor_of(&object) - header, 0, RR_SAFE_DESCRIPTOR_SIZE + header);
        CHECK_EQ(rrmm_safe_read(heap, handle, 0, model + 8, 8), EBADMSG);
        CHECK_EQ(faults.count, 1);
        CHECK_EQ(faults.last.kind, RRMM_FAULT_BOOKKEEPING);
        CHECK_EQ(faults.last.outcome, RRMM_FAULT_UNCORRECTABLE);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
        faults.count = 0;
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK_EQ(faults.count, 0);
        CHECK_EQ(rrmm_safe_write(heap, handle, 0, model, 8), EBADMSG);
        CHECK_EQ(rrmm_safe_resize(heap, &handle, 100), EBADMSG);

        /* It is freed, or else has been set aside. */
        CHECK_EQ(rrmm_safe_free(heap, handle), header == 0 ? 0 : EBADMSG);
        CHECK_EQ(stats_of(heap).used, used - 64);
        CHECK_EQ(stats_of(heap).retired, header == 0 ? 0 : 64);
        CHECK_EQ(rrmm_safe_free(heap, handle), header == 0 ? ESTALE : EBADMSG);
        CHECK_EQ(rrmm_heap_check(heap), 0);
        CHECK(holds(heap, after, model, 0, 8));
        CHECK_EQ(rrmm_safe_alloc(heap, 8, &handle), 0);
        rrmm_heap_destroy(heap);
    }
}

/* Noise may pass for a guarded word. */
static void a_valid_but_absurd_shape_leads_nowhere(void)
{
    rrmm_heap_t *heap = watched_heap();
    const rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC, model, 8);
    const uint64_t block = insides(heap, handle).block;

    for (uint64_t size = HEAP_SIZE - 8192; size < RR_SAFE_SIZE_LIMIT; size *= 2) {
        for (unsigned number = 0; number <= RR_SAFE_CODE_MASK; number++) {
            const size_t last = (size_t)size - 8;

            rr_heap_store(heap, block + RR_SAFE_INFO, size << RR_SAFE_CODE_BITS | number);
            CHECK_EQ(rrmm_safe_read(heap, handle, last, model, 8), ERANGE);
            rr_heap_store(heap, block + RR_SAFE_INFO, size << RR_SAFE_CODE_BITS | number);
            CHECK_EQ(rrmm_safe_write(heap, handle, last, model, 8), ERANGE);
            rr_heap_store(heap, block + RR_SAFE_INFO, size << RR_SAFE_CODE_BITS | number);
            CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
            CHECK(holds(heap, handle, model, 0, 8));
        }
    }
    rrmm_heap_destroy(heap);
}

static void expect_fine_or_damaged(int error)
{
    CHECK(error == 0 || error == EBADMSG);
}

/* A wiped lock makes its next user wait a tenth of a second, so noise gets fewer rounds. */
static void any_wipe_gives_right_bytes_or_an_error(void)
{
    enum {
        OBJECTS = 24,
        SMALL_HEAP = 16384
    };
    static uint8_t models[OBJECTS][SIZE];
    static _Alignas(16) uint8_t buffer[SMALL_HEAP];

    for (int round = 0; round < 1500; round++) {
        const size_t length = (size_t)8 << random_below(&seed, 10);
        const bool noisy = round % 3 == 0;
        const size_t spared = noisy && round > 15 ? RR_HEAP_LOCK + RR_HEAP_WORD : 0;
        uint8_t *const start = buffer + spared + random_below(&seed, SMALL_HEAP - length - spared);
        rrmm_safe_t handles[OBJECTS];
        rrmm_heap_t *heap = NULL;

        CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer,
                                noisy && round > 15 ? RRMM_HEAP_SINGLE_THREAD : 0),
                 0);
        for (size_t i = 0; i < OBJECTS; i++)
            handles[i] = new_object(heap, RRMM_ECC_CRC, models[i], SIZE);
        memset(start, 0, length);
        fill_randomly(&seed, start, noisy ? length : 0);
        for (size_t i = 0; i < OBJECTS; i++) {
            if (!holds(heap, handles[i], models[i], 0, SIZE))
                CHECK_EQ(rrmm_safe_read(heap, handles[i], 0, model, SIZE), EBADMSG);
            expect_fine_or_damaged(rrmm_safe_write(heap, handles[i], 5, models[i] + 5, 100));
            if (i % 3 == 0)
                expect_fine_or_damaged(rrmm_safe_free(heap, handles[i]));
            else if (i % 3 == 1)
                expect_fine_or_damaged(rrmm_safe_resize(heap, &handles[i], SIZE / 2));
        }
        expect_fine_or_damaged(rrmm_scrub(heap, SIZE_MAX));
        rrmm_heap_destroy(heap);
    }
}

static void a_stuck_bit_is_reported_and_its_memory_retired(void)
{
    for (int round = 0; round < 8; round++) {
        rrmm_heap_t *heap = watched_heap();
        rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC + (unsigned)round / 2, model, SIZE);
        const struct rr_object object = insides(heap, handle);
        uint8_t *const cell = rr_object_address(&object, (size_t)round % 2, 1);

        stick(cell, INT32_MAX);
        CHECK(round % 3 ? holds(heap, handle, model, 0, SIZE) : rrmm_scrub(heap, SIZE_MAX) == 0);
        expect_fault(&faults, rr_object_address(&object, 0, 1), RRMM_FAULT_DATA, RRMM_FAULT_STUCK);
        CHECK_EQ(stats_of(heap).stuck, 1);

        /* A resize, even to the same size, moves the object off the bad memory. */
        if (round % 2) {
            CHECK_EQ(rrmm_safe_resize(heap, &handle, SIZE), 0);
            CHECK(holds(heap, handle, model, 0, SIZE));
            CHECK(insides(heap, handle).block != object.block);
        }
        CHECK_EQ(rrmm_safe_free(heap, handle), 0);
        CHECK_GE(stats_of(heap).retired, SIZE);
        for (uint8_t *block; (block = rrmm_heap_alloc(heap, 24)) != NULL;)
            CHECK(cell < block || cell >= block + 24);
        stuck_cell = NULL;
        rrmm_heap_destroy(heap);
    }
}

static void a_flip_during_a_repair_is_not_a_stuck_bit(void)
{
    rrmm_heap_t *heap = watched_heap();
    const rrmm_safe_t handle = new_object(heap, RRMM_ECC_CRC, model, SIZE);
    const struct rr_object object = insides(heap, handle);

    stick(rr_object_address(&object, 0, 0), 1);
    CHECK(holds(heap, handle, model, 0, SIZE));
    expect_fault(&faults, stuck_cell, RRMM_FAULT_DATA, RRMM_FAULT_CORRECTED);
    CHECK_EQ(*stuck_cell, model[0]);

    restless_cell = stuck_cell;
    *restless_cell ^= 1;
    for (int i = 0; i < 10; i++) {
        CHECK(holds(heap, handle, model, 0, SIZE));
        expect_fault(&faults, restless_cell, RRMM_FAULT_DATA, RRMM_FAULT_CORRECTED);
    }
    rrmm_heap_destroy(heap);
}

int main(void)
{
    RUN(a_read_repairs_each_flip_once);
    RUN(a_partial_write_does_not_bless_a_flip);
    RUN(a_lost_unit_is_refused_alone_and_healed_by_a_write);
    RUN(resizing_repairs_flips_and_hides_no_loss);
    RUN(tmr_survives_the_loss_of_any_page_of_its_copies);
    RUN(a_lost_descriptor_is_damage_and_not_a_stale_handle);
    RUN(a_valid_but_absurd_shape_leads_nowhere);
    RUN(any_wipe_gives_right_bytes_or_an_error);
    RUN(a_stuck_bit_is_reported_and_its_memory_retired);
    RUN(a_flip_during_a_repair_is_not_a_stuck_bit);
    return 0;
}
