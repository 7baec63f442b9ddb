/* Safe objects in sound memory: contents, sizes, handles and bad arguments. */
#include "ecc/cpu.h"
#include "fixture.h"

enum {
    LARGEST = 40000
};

static uint64_t seed = 1;
static uint8_t model[LARGEST];

static void close_heap(rrmm_heap_t *heap)
{
    const rrmm_heap_stats_t stats = stats_of(heap);

    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(stats.corrected + stats.uncorrectable, 0);
    rrmm_heap_destroy(heap);
}

static void every_offset_and_length(void)
{
    enum {
        SIZE = 141
    };
    rrmm_heap_t *heap = new_heap(8192);

    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        const rrmm_safe_t object = new_object(heap, ecc, model, SIZE);

        for (size_t offset = 0; offset <= SIZE; offset++) {
            for (size_t length = 0; length <= SIZE - offset; length++) {
                fill_randomly(&seed, model + offset, length);
                CHECK_EQ(rrmm_safe_write(heap, object, offset, model + offset, length), 0);
                CHECK(holds(heap, object, model, offset, length));
                CHECK(holds(heap, object, model, 0, SIZE));
            }
        }
    }
    close_heap(heap);
}

static void the_same_on_the_portable_path(void)
{
    enum rr_path best = RR_PATH_PORTABLE;

    while (rr_cpu_has(best + 1))
        best++;
    CHECK(rr_cpu_force(RR_PATH_PORTABLE));
    every_offset_and_length();
    CHECK(rr_cpu_force(best));
}

/* Plain blocks come and go beside the object, so it both stays and moves, over dirty memory. */
static void resizing_keeps_bytes_and_adds_zeros(void)
{
    rrmm_heap_t *heap = new_heap(RR_MIB);

    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        rrmm_safe_t object = new_object(heap, ecc, model, 0);
        size_t size = 0;
        size_t moves = 0;

        for (int i = 0; i < 400; i++) {
            const size_t wanted = random_below(&seed, (LARGEST >> random_below(&seed, 14)) + 1);
            const rrmm_safe_t before = object;
            void *const neighbour = i % 2 ? rrmm_heap_alloc(heap, 5000) : NULL;

            CHECK_EQ(rrmm_safe_resize(heap, &object, wanted), 0);
            CHECK_EQ(rrmm_heap_free(heap, neighbour), 0);
            if (wanted > size)
                memset(model + size, 0, wanted - size);
            moves += object.bits != before.bits;
            CHECK_EQ(rrmm_safe_size(heap, before, &size), object.bits == before.bits ? 0 : ESTALE);
            CHECK_EQ(rrmm_safe_size(heap, object, &size), 0);
            CHECK_EQ(size, wanted);
            CHECK(holds(heap, object, model, 0, size));

            const size_t offset = random_below(&seed, size / 4 + 1);
            fill_randomly(&seed, model + offset, size - offset);
            CHECK_EQ(rrmm_safe_write(heap, object, offset, model + offset, size - offset), 0);
        }
        CHECK(moves > 0 && moves < 200);
        CHECK_EQ(rrmm_safe_free(heap, object), 0);
        CHECK_EQ(stats_of(heap).used, 0);
    }
    close_heap(heap);
}

static void resizing_needs_no_room_for_a_second_copy(void)
{
    rrmm_heap_t *heap = new_heap(LARGEST * 5 / 4);
    rrmm_safe_t object = new_object(heap, RRMM_ECC_CRC, model, LARGEST * 3 / 4);

    CHECK_EQ(rrmm_safe_resize(heap, &object, LARGEST), 0);
    while (rrmm_heap_alloc(heap, 1) != NULL)
        continue;

    const rrmm_safe_t before = object;
    CHECK_EQ(rrmm_safe_resize(heap, &object, LARGEST + 1000), ENOMEM);
    CHECK_EQ(rrmm_safe_resize(heap, &object, SIZE_MAX), ENOMEM);
    CHECK(object.bits == before.bits);
    CHECK_EQ(rrmm_safe_resize(heap, &object, LARGEST / 2), 0);
    CHECK(holds(heap, object, model, 0, LARGEST / 2));
    CHECK(rrmm_heap_alloc(heap, LARGEST / 4) != NULL);
    close_heap(heap);
}

static void new_objects_are_zero_and_cost_what_the_manual_says(void)
{
    static const size_t eighths[] = {0, 9, 9, 16, 24};
    const size_t size = 32768;
    rrmm_heap_t *heap = new_heap(RR_MIB);
    void *const dirt = rrmm_heap_alloc(heap, RR_MIB / 2);
    rrmm_safe_t object;

    CHECK_EQ(rrmm_heap_free(heap, memset(dirt, 0xa5, RR_MIB / 2)), 0);
    memset(model, 0, size);
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        CHECK_EQ(rrmm_safe_alloc_ex(heap, size, ecc, &object), 0);
        CHECK(holds(heap, object, model, 0, size));
        CHECK_GE(stats_of(heap).used, size / 8 * eighths[ecc] + 40);
        CHECK_LE(stats_of(heap).used, size / 8 * eighths[ecc] + 80);
        CHECK_EQ(rrmm_safe_free(heap, object), 0);
    }
    close_heap(heap);
}

static void the_default_code_is_the_configured_one(void)
{
    static const char *const names[] = {"crc", "secded", "dec", "tmr"};
    rrmm_heap_t *heap = new_heap(8192);
    rrmm_safe_t object;

    CHECK_EQ(rrmm_safe_alloc(heap, 1, &object), 0);
    CHECK(strcmp(names[insides(heap, object).code_id], RR_ECC_CHOICE) == 0);
    close_heap(heap);
}

static void ranges_outside_are_refused(void)
{
    static const size_t ranges[][2] = {
        {100, 1},      {101, 0},      {99, 2},           {96, 8},       {0, 101},
        {1, SIZE_MAX}, {SIZE_MAX, 1}, {SIZE_MAX - 7, 8}, {SIZE_MAX, 2}, {SIZE_MAX, SIZE_MAX}};
    rrmm_heap_t *heap = new_heap(8192);
    uint8_t bytes[128] = {0};

    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++) {
        const rrmm_safe_t object = new_object(heap, ecc, model, 100);

        for (size_t i = 0; i < RR_COUNT(ranges); i++) {
            CHECK_EQ(rrmm_safe_read(heap, object, ranges[i][0], bytes, ranges[i][1]), ERANGE);
            CHECK_EQ(rrmm_safe_write(heap, object, ranges[i][0], bytes, ranges[i][1]), ERANGE);
        }
        CHECK_EQ(rrmm_safe_read(heap, object, 100, NULL, 0), 0);
        CHECK_EQ(rrmm_safe_write(heap, object, 100, NULL, 0), 0);
        CHECK(holds(heap, object, model, 0, 100));
    }
    close_heap(heap);
}

static void expect_from_every_call(rrmm_heap_t *heap, rrmm_safe_t object, int error)
{
    size_t size = 0;

    CHECK_EQ(rrmm_safe_size(heap, object, &size), error);
    CHECK_EQ(rrmm_safe_read(heap, object, 0, &size, 1), error);
    CHECK_EQ(rrmm_safe_write(heap, object, 0, &size, 1), error);
    CHECK_EQ(rrmm_safe_resize(heap, &object, 1), error);
    CHECK_EQ(rrmm_safe_free(heap, object), error);
}

static void bad_arguments_are_refused(void)
{
    rrmm_heap_t *heap = new_heap(8192);
    rrmm_safe_t object = new_object(heap, RRMM_ECC_CRC, model, 8);
    const rrmm_safe_t before = object;

    CHECK_EQ(rrmm_safe_alloc(NULL, 1, &object), EINVAL);
    CHECK_EQ(rrmm_safe_alloc(heap, 1, NULL), EINVAL);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, 1, RRMM_ECC_TMR + 1, &object), EINVAL);
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        for (size_t size = SIZE_MAX; size > 8192; size /= 3)
            CHECK_EQ(rrmm_safe_alloc_ex(heap, size, ecc, &object), ENOMEM);
    CHECK(stats_of(heap).failed_allocs > 0);
    CHECK(object.bits == before.bits);
    CHECK_EQ(rrmm_safe_resize(heap, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_safe_size(heap, object, NULL), EINVAL);
    CHECK_EQ(rrmm_safe_read(heap, object, 0, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_safe_write(heap, object, 0, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_scrub(NULL, 1), EINVAL);
    expect_from_every_call(NULL, object, EINVAL);
    expect_from_every_call(heap, (rrmm_safe_t){0}, EINVAL);
    for (uint64_t i = 0; i < 20000; i++) {
        const rrmm_safe_t garbage = {i % 2 ? i / 2 : next_random(&seed)};

        CHECK(rrmm_safe_write(heap, garbage, 0, model, 1) != 0);
        CHECK(rrmm_safe_free(heap, garbage) != 0);
    }
    CHECK(holds(heap, object, model, 0, 8));
    close_heap(heap);
}

static void a_handle_survives_one_flip_and_refuses_two(void)
{
    rrmm_heap_t *heap = new_heap(8192);
    const rrmm_safe_t object = new_object(heap, RRMM_ECC_CRC, model, 8);

    for (uint64_t first = 1; first != 0; first <<= 1) {
        rrmm_safe_t flipped = {object.bits ^ first};

        for (uint64_t second = first << 1; second != 0; second <<= 1)
            expect_from_every_call(heap, (rrmm_safe_t){flipped.bits ^ second}, EBADMSG);
        CHECK_EQ(rrmm_safe_write(heap, flipped, 0, model, 8), 0);
        CHECK(holds(heap, flipped, model, 0, 8));
        CHECK_EQ(rrmm_safe_resize(heap, &flipped, 8), 0);
        CHECK(flipped.bits == object.bits);
    }
    CHECK_EQ(rrmm_safe_free(heap, (rrmm_safe_t){object.bits ^ 1}), 0);
    expect_from_every_call(heap, object, ESTALE);
    close_heap(heap);
}

static void handles_reach_any_offset_and_repeat_late(void)
{
    for (unsigned top = 4; top < 40; top++) {
        const uint64_t offset = (UINT64_C(2) << top) - 16;
        const uint64_t serial = next_random(&seed) % RR_GUARD_LIMIT;
        const uint64_t handle = rr_handle_make(offset, serial);
        const unsigned serial_bits = top < 28 ? 31 : top < 32 ? 27 : top < 36 ? 23 : 19;

        CHECK(rr_handle_offset(handle) == offset);
        for (unsigned bit = 0; bit <= serial_bits; bit++)
            CHECK_EQ(rr_handle_make(offset, serial + (UINT64_C(1) << bit)) == handle,
                     bit == serial_bits);
    }
}

static void a_handle_stays_stale_under_new_objects(void)
{
    rrmm_heap_t *heap = new_heap(8192);
    rrmm_heap_t *other = new_heap(8192);
    const rrmm_safe_t first = new_object(heap, RRMM_ECC_CRC, model, 8);

    new_object(other, RRMM_ECC_CRC, model, 8);
    expect_from_every_call(other, first, ESTALE);
    CHECK_EQ(rrmm_safe_free(heap, first), 0);
    for (int i = 0; i < 70000; i++) {
        const rrmm_safe_t next = new_object(heap, RRMM_ECC_CRC, model, 8);

        CHECK(rr_handle_offset(next.bits) == rr_handle_offset(first.bits));
        CHECK_EQ(rrmm_safe_read(heap, first, 0, model, 8), ESTALE);
        CHECK_EQ(rrmm_safe_free(heap, next), 0);
    }
    close_heap(other);
    close_heap(heap);
}

static void a_new_heap_in_the_same_buffer_has_other_handles(void)
{
    static uint8_t buffer[8192];
    rrmm_heap_t *heap = NULL;

    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    const rrmm_safe_t old = new_object(heap, RRMM_ECC_CRC, model, 8);
    close_heap(heap);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    new_object(heap, RRMM_ECC_CRC, model, 8);
    expect_from_every_call(heap, old, ESTALE);
    close_heap(heap);
}

/* The new owners' bytes must not be taken for damage, nor be touched. */
static void a_handle_stays_stale_under_plain_data(void)
{
    enum {
        OBJECTS = 600,
        BLOCK = 150
    };
    static rrmm_safe_t objects[OBJECTS];
    static uint8_t before[128 * RR_KIB];

    for (int fill = 0; fill < 3; fill++) {
        rrmm_heap_t *heap = new_heap(sizeof before);

        for (size_t i = 0; i < OBJECTS; i++)
            objects[i] = new_object(heap, RRMM_ECC_CRC, model, 64);
        for (size_t i = 0; i < OBJECTS; i++)
            CHECK_EQ(rrmm_safe_free(heap, objects[i]), 0);
        for (uint8_t *block; (block = rrmm_heap_alloc(heap, BLOCK)) != NULL;) {
            memset(block, fill == 0 ? 0 : UINT8_MAX, BLOCK);
            fill_randomly(&seed, block, fill == 2 ? BLOCK : 0);
        }
        memcpy(before, heap, sizeof before);
        for (size_t i = 0; i < OBJECTS; i++)
            expect_from_every_call(heap, objects[i], ESTALE);
        CHECK(memcmp(before, heap, sizeof before) == 0);
        close_heap(heap);
    }
}

int main(void)
{
    RUN(every_offset_and_length);
    RUN(the_same_on_the_portable_path);
    RUN(resizing_keeps_bytes_and_adds_zeros);
    RUN(resizing_needs_no_room_for_a_second_copy);
    RUN(new_objects_are_zero_and_cost_what_the_manual_says);
    RUN(the_default_code_is_the_configured_one);
    RUN(ranges_outside_are_refused);
    RUN(bad_arguments_are_refused);
    RUN(a_handle_survives_one_flip_and_refuses_two);
    RUN(handles_reach_any_offset_and_repeat_late);
    RUN(a_handle_stays_stale_under_new_objects);
    RUN(a_new_heap_in_the_same_buffer_has_other_handles);
    RUN(a_handle_stays_stale_under_plain_data);
    return 0;
}
