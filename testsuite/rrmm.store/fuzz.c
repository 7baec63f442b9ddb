/* The fuzz target: no content of a file may crash or hang a call. `make fuzz-store` runs it under
 * libFuzzer; as a test it takes seeded random inputs.
 *
 * Random bytes would never get past the guarded words, so an input is a list of edits to a sound
 * store, most of which forge valid words. Its first byte picks the store and how to open it.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/craft.h"
#include "lib/crashed.h"
#include "lib/nomedium.h"

enum {
    CLOSED,
    CRASHED_IN_PUT,
    CRASHED_IN_CLEAR,
    CRASHED_IN_GROWTH,
    CRASHED_IN_BATCH,
    CRASHED_IN_LONG_BATCH,
    BASES,
    GROWN_SIZE = 20 * KIB
};

/* The bits of the first byte, above the base. */
enum {
    BASE_BITS = 7,
    SEALS_RECORDS = 1 << 3,
    READS_ONLY = 1 << 4,
    READS_LIVE = 1 << 5,
    GROWS = 1 << 6,
    BACKS_UP = 1 << 7
};

/* An edit is two bytes of place, one of method, and five of operand. */
enum {
    EDIT_SIZE = 8
};

static image_t bases[BASES];

static void make_bases(void)
{
    model_t model;
    bases[CRASHED_IN_LONG_BATCH] = long_batch_image(&model);
    bases[CRASHED_IN_PUT] = busy_image(&model, false);
    bases[CLOSED] = busy_image(&model, true);
    crash_at_sync(3);
    OK(rrmm_store_grow("busy", GROWN_SIZE));
    bases[CRASHED_IN_GROWTH] = snapshot;
    rrmm_store_t *store = must_open("busy", 0);
    crash_at_sync(2);
    OK(step_store(store, (step_t){BATCH, 5, 2, 100, 2}));
    bases[CRASHED_IN_BATCH] = snapshot;
    crash_at_sync(1);
    OK(rrmm_store_clear(store));
    bases[CRASHED_IN_CLEAR] = snapshot;
    OK(rrmm_store_close(store));
}

static void edit(image_t *image, const uint8_t *bytes)
{
    const size_t words = image->size / 8;
    uint64_t operand = 0;
    for (size_t i = EDIT_SIZE; i-- > 3;)
        operand = operand << 8 | bytes[i];
    if (words == 0)
        return;
    const size_t at = (bytes[0] | (size_t)bytes[1] << 8) % words * 8;
    const size_t other = (size_t)(operand % words) * 8;
    switch (bytes[2] % 8) {
    case 0:
        set_word(*image, at, operand);
        break;
    case 1:
        set_word(*image, at, operand % (GROWN_SIZE + 64));
        break;
    case 2:
    case 3:
        set_word(*image, at, (word_at(*image, at) + operand % 256 - 128) % PAYLOAD_LIMIT);
        break;
    case 4:
    case 5:
        set_word(*image, at, word_at(*image, other) % PAYLOAD_LIMIT);
        break;
    case 6:
        image->bytes[at + bytes[3] % 8] ^= bytes[4];
        break;
    default:
        if (bytes[2] == UINT8_MAX)
            image->size = at + bytes[3] % 8;
        else
            memcpy(image->bytes + at, bytes + 3, EDIT_SIZE - 3);
    }
}

static int read_entry(void *store, const rrmm_store_entry_t *entry)
{
    static uint8_t buffer[64 * KIB];
    void *block;
    size_t size;
    CHECK_LE(entry->size, sizeof buffer);
    rrmm_store_get(store, entry->name, buffer, sizeof buffer, NULL);
    if (rrmm_store_find(store, entry->name, &block, &size) == 0)
        memcpy(buffer, block, size);
    return 0;
}

static void use(rrmm_store_t *store, bool writes)
{
    rrmm_store_stats_t stats;
    const bool is_sound = rrmm_store_check(store, NULL) == 0;
    rrmm_store_stats(store, &stats);
    rrmm_store_list(store, read_entry, store);
    for (size_t i = 0; i < NAMES; i++)
        read_entry(store, &(rrmm_store_entry_t){.name = name_of(i)});
    uint64_t random = 3;
    for (size_t i = 0; writes && i < 12; i++) {
        const int answer = step_store(store, random_step(&random, KIB));
        CHECK(!is_sound || answer != EBADMSG);
    }
    const int after = writes ? rrmm_store_scrub(store, NULL) : 0;
    CHECK(!is_sound || after == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    if (size == 0)
        return 0;
    if (bases[CLOSED].bytes == NULL)
        make_bases();
    image_t image = new_image(bases[(*input & BASE_BITS) % BASES].size);
    memcpy(image.bytes, bases[(*input & BASE_BITS) % BASES].bytes, image.size);
    for (size_t at = 1; at + EDIT_SIZE <= size; at += EDIT_SIZE)
        edit(&image, input + at);
    for (unsigned slot = 0; slot < 2 && (*input & SEALS_RECORDS) && image.size >= AT_HEAP; slot++)
        seal_record(image, slot_at(slot));
    write_image("store", image);

    rrmm_store_t *store = NULL;
    const bool writes = !(*input & READS_ONLY);
    const unsigned flags = writes ? 0 : *input & READS_LIVE ? LIVE : RRMM_STORE_RDONLY;
    if (rrmm_store_open(&store, "store", 0, flags) == 0)
        use(store, writes);
    if (store != NULL && (*input & BACKS_UP) && rrmm_store_backup(store, "copy") == 0) {
        rrmm_store_t *copy = must_open("copy", RRMM_STORE_RDONLY);
        OK(rrmm_store_check(copy, NULL));
        OK(rrmm_store_close(copy));
    }
    CHECK((store != NULL && writes) || file_equals("store", image));
    rrmm_store_close(store);
    if (*input & GROWS)
        rrmm_store_grow("store", GROWN_SIZE + KIB);
    free(image.bytes);
    return 0;
}

#ifndef WITH_LIBFUZZER
int main(void)
{
    uint64_t random = 1;
    for (size_t i = 0; i < rounds(2000); i++) {
        uint8_t input[1 + 16 * EDIT_SIZE];
        fill(input, sizeof input, i + 1);
        LLVMFuzzerTestOneInput(input, 1 + random_below(&random, sizeof input));
    }
    CHECK(word_at(bases[CRASHED_IN_GROWTH], AT_SIZE) < bases[CRASHED_IN_GROWTH].size);
    return 0;
}
#endif
