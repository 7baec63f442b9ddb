/* Puts valid bytes in the wrong place: a page or sector from elsewhere in the file, from another
 * store, or from earlier. A get gives the right bytes or EBADMSG, and a scrub loses only what lay
 * there.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/craft.h"
#include "lib/nodisk.h"
#include "lib/nomedium.h"

enum {
    PAGE = 4 * KIB,
    SECTOR = 512,
    SIZE = 20 * PAGE,
    VALUES = 130,
    LARGEST = 3 * PAGE
};

static char names[VALUES][8];

/* Runs of one size, so that a line often lands where another would be, with its check word. */
static size_t size_of(size_t i)
{
    return i < 90 ? 64 : i < 110 ? 430 : i < 128 ? (i - 110) * 8 : LARGEST;
}

/* Stores with the same names and sizes have the same layout. */
static image_t make_image(uint64_t contents)
{
    static uint8_t bytes[LARGEST];
    rrmm_store_t *store = must_create("source", SIZE, 0);
    for (size_t i = 0; i < VALUES; i++) {
        snprintf(names[i], sizeof names[i], "k%zu", i);
        fill(bytes, size_of(i), contents + i);
        OK(rrmm_store_put(store, names[i], bytes, size_of(i)));
    }
    OK(rrmm_store_close(store));
    return read_image("source");
}

static image_t sound;

static bool lies_in(size_t i, size_t at, size_t size)
{
    const uint64_t entry = entry_at(sound, names[i]), data = data_at(sound, names[i]);
    return (entry < at + size && entry + 32 > at) ||
           (data < at + size && data + 16 + (size_of(i) + 63) / 64 * 72 > at);
}

static void expect_values(rrmm_store_t *store, size_t at, size_t size, bool is_scrubbed)
{
    static uint8_t bytes[LARGEST];
    for (size_t i = 0; i < VALUES; i++) {
        size_t found = 0;
        const int error = rrmm_store_get(store, names[i], bytes, sizeof bytes, &found);
        if (error == 0)
            CHECK(found == size_of(i) && is_filled(bytes, found, 1 + i));
        else
            CHECK(lies_in(i, at, size) && (error == EBADMSG || (error == ENOENT && is_scrubbed)));
    }
}

static void misplace(const uint8_t *bytes, size_t at, size_t size)
{
    static size_t count;
    const image_t image = new_image(SIZE);
    memcpy(image.bytes, sound.bytes, SIZE);
    memcpy(image.bytes + at, bytes, size);
    write_image("store", image);
    free(image.bytes);

    rrmm_store_t *store = must_open("store", count++ % 5 == 0 ? LIVE : RRMM_STORE_RDONLY);
    expect_values(store, at, size, false);
    OK(rrmm_store_close(store));
    store = must_open("store", 0);
    rrmm_store_scrub(store, NULL);
    expect_values(store, at, size, true);
    OK(rrmm_store_close(store));
}

static void any_page_over_any_other(void)
{
    for (size_t to = 0; to < SIZE; to += PAGE)
        for (size_t from = 0; from < SIZE; from += is_emulated() ? 3 * PAGE : PAGE)
            misplace(sound.bytes + from, to, PAGE);
}

/* Without a salt, a guarded word at such a distance passes for one with a flip. */
static void a_sector_from_a_failed_address_line(void)
{
    uint64_t random = 1;
    for (size_t to = 0; to < SIZE; to += SECTOR) {
        const size_t from = to ^ (size_t)SECTOR << random_below(&random, 7);
        if (from < SIZE)
            misplace(sound.bytes + from, to, SECTOR);
    }
}

static void each_page_of_another_store(void)
{
    unique_number++;
    for (int is_salted = 0; is_salted <= 1; is_salted++) {
        on_create = is_salted ? NULL : remove_salt;
        const image_t other = make_image(1000);
        for (size_t at = 0; at < SIZE; at += PAGE)
            misplace(other.bytes + at, at, PAGE);
        free(other.bytes);
    }
}

/* The other half of a misdirected write: the page that it was meant for stays as it was. */
static void a_write_that_was_lost_shows_no_other_name(void)
{
    rrmm_store_t *store = must_create("store", SIZE, 0);
    put_text(store, "new", "");
    OK(rrmm_store_alloc(store, "gap", 2 * PAGE, &(void *){NULL}));
    put_text(store, "old", "another name's");
    const image_t before = read_image("store");
    const size_t page = offset_of_text("store", "another") / PAGE * PAGE;
    put_text(store, "old", "");
    put_text(store, "new", "its own value!");
    OK(rrmm_store_close(store));
    const image_t image = read_image("store");
    CHECK_EQ(data_at(image, "new"), data_at(before, "old"));
    memcpy(image.bytes + page, before.bytes + page, PAGE);
    write_image("store", image);

    store = must_open("store", 0);
    CHECK_EQ(rrmm_store_get(store, "new", (char[KIB]){0}, KIB, NULL), EBADMSG);
    CHECK_EQ(rrmm_store_rename(store, "new", "few"), EBADMSG);
    CHECK_EQ(rrmm_store_scrub(store, NULL), EBADMSG);
    CHECK_EQ(rrmm_store_get(store, "new", (char[KIB]){0}, KIB, NULL), EBADMSG);
    OK(rrmm_store_close(store));
    free(before.bytes);
    free(image.bytes);
}

int main(void)
{
    sound = make_image(1);
    RUN(any_page_over_any_other);
    RUN(a_sector_from_a_failed_address_line);
    RUN(each_page_of_another_store);
    RUN(a_write_that_was_lost_shows_no_other_name);
    return 0;
}
