/* Flips the bits of a store's file. The contents of plain blocks apart, no flip may
 * show.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/craft.h"
#include "lib/crashed.h"
#include "lib/nomedium.h"

static uint8_t *map_file(const char *path, size_t size)
{
    const int fd = open(path, O_RDWR);
    uint8_t *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED);
    close(fd);
    return bytes;
}

/* The cases that flip one bit at a time take every bit in the long form, and else a sample. */
static size_t stride(size_t usual)
{
    return getenv("STORE_ROUNDS") != NULL ? 1 : is_emulated() ? 5 * usual : usual;
}

static void flip_bit(uint8_t *bytes, size_t bit)
{
    bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static void leave_plain_block_out(model_t *model)
{
    CHECK_EQ(model->objects[3].kind, RRMM_STORE_BLOCK);
    model->objects[3].in_flux = true;
}

/* Covers every bit of the file in 512 rounds, each with a flip in every 64 bytes. So no word gets
 * more than one, and no line with its check word more than two. */
static void every_bit_many_at_a_time(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    leave_plain_block_out(&model);
    for (size_t first = 0; first < 512; first++) {
        const image_t flipped = new_image(image.size);
        memcpy(flipped.bytes, image.bytes, image.size);
        for (size_t bit = first; bit < 8 * image.size; bit += 512)
            flip_bit(flipped.bytes, bit);
        write_image("store", flipped);
        free(flipped.bytes);
        rrmm_store_t *store = must_open("store", RRMM_STORE_RDONLY);
        expect_state(store, &model);
        OK(rrmm_store_close(store));
        store = must_open("store", 0);
        OK(rrmm_store_scrub(store, NULL));
        rrmm_store_report_t report;
        CHECK(rrmm_store_check(store, &report) == 0 && report.corrected == 0);
        CHECK(matches(store, &model));
        OK(rrmm_store_close(store));
    }
    free(image.bytes);
}

/* If a flip in a record or its body passed for a torn write, the last put would be lost. */
static void one_bit_after_a_crash(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    leave_plain_block_out(&model);
    write_image("store", image);
    uint8_t *bytes = map_file("store", image.size);
    for (size_t bit = 0; bit < 8 * image.size; bit += stride(13)) {
        flip_bit(bytes, bit);
        rrmm_store_t *store = must_open("store", RRMM_STORE_RDONLY);
        CHECK(matches(store, &model));
        OK(rrmm_store_close(store));
        flip_bit(bytes, bit);
    }
    CHECK(file_equals("store", image));
    munmap(bytes, image.size);
    free(image.bytes);
}

static bool is_protected(image_t image, const model_t *model, size_t at)
{
    for (size_t i = 0; i < NAMES; i++) {
        const object_t *object = &model->objects[i];
        const size_t lines = object->kind == RRMM_STORE_VALUE ? (object->size + 63) / 64 : 0;
        if (object->kind != 0 &&
            (at - data_at(image, name_of(i)) < 16 + 72 * lines ||
             at - entry_at(image, name_of(i)) < 24 + strlen(name_of(i)) * 8 / 5))
            return true;
    }
    return at < AT_HEAP + 2496 || at >= index_at(image) - 8;
}

static void check_finds_and_scrub_repairs(void)
{
    model_t model;
    const image_t image = busy_image(&model, true);
    uint8_t *bytes = map_file("busy", image.size);
    for (size_t bit = 0; bit < 8 * image.size; bit += stride(61)) {
        rrmm_store_report_t report;
        flip_bit(bytes, bit);
        rrmm_store_t *store = must_open("busy", RRMM_STORE_RDONLY);
        OK(rrmm_store_check(store, &report));
        OK(rrmm_store_close(store));
        CHECK(report.corrected <= 1 && report.uncorrectable == 0);
        CHECK(report.corrected == 1 || !is_protected(image, &model, bit / 8));

        store = must_open("busy", 0);
        OK(rrmm_store_scrub(store, NULL));
        CHECK_EQ(stats_of(store).corrected, report.corrected);
        OK(rrmm_store_close(store));
        if (report.corrected == 0)
            flip_bit(bytes, bit);
        CHECK(memcmp(bytes, image.bytes, image.size) == 0);
    }
    munmap(bytes, image.size);
    free(image.bytes);
}

static void flips_under_an_open_writer(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    write_image("store", image);
    uint8_t *bytes = map_file("store", image.size);
    uint64_t random = 1;
    for (size_t bit = 0; bit < 8 * image.size; bit += stride(61)) {
        model_t changed = model;
        leave_plain_block_out(&changed);
        memcpy(bytes, image.bytes, image.size);
        rrmm_store_t *store = must_open("store", 0);
        flip_bit(bytes, bit);
        churn(store, &changed, &random, 6, KIB);
        expect_state(store, &changed);
        OK(rrmm_store_close(store));
    }
    munmap(bytes, image.size);
    free(image.bytes);
}

static void recovery_completes_a_nearly_written_value(void)
{
    model_t model;
    const image_t image = busy_image(&model, false);
    const uint64_t body = word_at(image, slot_at(word_at(image, AT_STATE) / 2 + 1) + 16);
    image.bytes[body] ^= 1;
    write_image("store", image);
    free(image.bytes);
    rrmm_store_t *store = must_open("store", 0);
    rrmm_store_report_t report;
    CHECK(rrmm_store_check(store, &report) == 0 && report.corrected == 0 && matches(store, &model));
    OK(rrmm_store_close(store));
}

static void get_repairs_what_it_meets(void)
{
    rrmm_store_t *store = must_create("store", RRMM_STORE_SIZE_MIN, 0);
    put_text(store, "key", "a value");
    const size_t at = offset_of_text("store", "a value");
    for (unsigned i = 1; i <= 8; i++) {
        flip("store", at + i, 0x11);
        CHECK(has_text(store, "key", "a value") && stats_of(store).corrected == i);
    }
    OK(rrmm_store_close(store));
}

int main(void)
{
    RUN(every_bit_many_at_a_time);
    RUN(one_bit_after_a_crash);
    RUN(check_finds_and_scrub_repairs);
    RUN(flips_under_an_open_writer);
    RUN(recovery_completes_a_nearly_written_value);
    RUN(get_repairs_what_it_meets);
    return 0;
}
