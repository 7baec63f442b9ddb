/* Loses each page and each sector of a store in turn, to zeros and to noise. Only what lay there
 * may go, and what goes is told of.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=fsync,--wrap=rr_file_compare */
#include "lib/craft.h"
#include "lib/crashed.h"
#include "lib/nomedium.h"

enum {
    SIZE = 72 * KIB, /* so that one page holds both heap and index, and chains are long */
    OBJECTS = 150,
    PAGE = 4 * KIB,
    SECTOR = 512,
    LAST = 7 /* the object of the last change */
};

typedef struct {
    char name[48];
    object_t is;
    uint64_t entry, entry_end, data, data_end;
} placed_t;

static placed_t placed[OBJECTS];
static object_t before_last;

static void make(rrmm_store_t *store, placed_t *object, int kind, size_t size, uint64_t seed)
{
    uint8_t bytes[2 * PAGE];
    void *block;
    object->is = (object_t){kind, size, seed, false};
    fill(bytes, size, seed);
    if (kind == RRMM_STORE_VALUE) {
        OK(rrmm_store_put(store, object->name, bytes, size));
    } else {
        OK(rrmm_store_alloc(store, object->name, size, &block));
        memcpy(block, bytes, size);
    }
}

/* What was cleared or removed still lies in the free space, and must not come back. */
static rrmm_store_t *populate(void)
{
    uint64_t random = 1;
    rrmm_store_t *store = must_create("source", SIZE, 0);
    char ghost[32];
    for (size_t i = 0; snprintf(ghost, sizeof ghost, "ghost/%zu", i) && i < 350; i++)
        put_text(store, ghost, "boo");
    OK(rrmm_store_clear(store));
    for (size_t i = 0; i < OBJECTS; i++) {
        snprintf(placed[i].name, sizeof placed[i].name, "%0*zu", (int)(i % 40), i);
        make(store, &placed[i], i % 9 == 0 ? RRMM_STORE_BLOCK : RRMM_STORE_VALUE,
             i == 70 ? PAGE + 900 : random_below(&random, 150), i + 1);
    }
    for (size_t i = 1; i < OBJECTS; i += 9) {
        OK(rrmm_store_remove(store, placed[i + 3].name));
        placed[i + 3].is = (object_t){0};
        make(store, &placed[i], RRMM_STORE_VALUE, random_below(&random, 150), i + 500);
    }
    before_last = placed[LAST].is;
    return store;
}

static void find_places(image_t image)
{
    for (placed_t *object = placed; object < placed + OBJECTS; object++) {
        if (object->is.kind == 0)
            continue;
        const size_t size = object->is.size;
        object->entry = entry_at(image, object->name);
        object->entry_end = object->entry + 24 + (strlen(object->name) + 4) / 5 * 8;
        object->data = data_at(image, object->name);
        object->data_end = object->data + 16 +
                           (object->is.kind == RRMM_STORE_VALUE ? (size + 63) / 64 * 72 : size);
    }
}

static bool meets(uint64_t start, uint64_t end, size_t at, size_t size)
{
    return start < at + size && end > at;
}

static int count_entry(void *count, const rrmm_store_entry_t *entry)
{
    CHECK(strncmp(entry->name, "ghost", 5) != 0);
    ++*(size_t *)count;
    return 0;
}

typedef struct {
    size_t nameless, named, sound;
    bool went_back;
} toll_t;

static toll_t take_toll(rrmm_store_t *store, size_t at, size_t size, bool is_closed,
                        bool is_rebuilt)
{
    toll_t toll = {0};
    for (placed_t *object = placed; object < placed + OBJECTS; object++) {
        uint8_t bytes[2 * PAGE];
        const bool is_last = object == placed + LAST && !is_closed;
        const bool entry_hit =
            object->is.kind != 0 && meets(object->entry, object->entry_end, at, size);
        const bool data_hit =
            object->is.kind != 0 && meets(object->data, object->data_end, at, size);
        object_t is = object->is;
        is.in_flux = data_hit;
        if (holds_object(store, object->name, &is)) {
            toll.sound += is.kind != 0;
        } else if (is_last && holds_object(store, object->name, &before_last)) {
            CHECK(at < AT_HEAP || data_hit);
            toll.went_back = at < AT_HEAP;
            toll.sound++;
        } else {
            const int error = rrmm_store_get(store, object->name, bytes, sizeof bytes, NULL);
            CHECK(entry_hit || data_hit || (is.kind == 0 && !is_rebuilt));
            CHECK(error == EBADMSG || (error == ENOENT && entry_hit));
            toll.nameless += is.kind != 0 && error == ENOENT;
            toll.named += is.kind != 0 && error == EBADMSG;
        }
    }
    return toll;
}

static void put_lost_again(rrmm_store_t *store)
{
    for (placed_t *object = placed; object < placed + OBJECTS; object++) {
        placed_t again = *object;
        uint8_t bytes[2 * PAGE];
        const int error = rrmm_store_get(store, again.name, bytes, sizeof bytes, NULL);
        if (again.is.kind != 0 && (error == ENOENT || error == EBADMSG))
            make(store, &again, again.is.kind, again.is.size, again.is.seed);
    }
}

static image_t wrecked(image_t image, size_t at, size_t size, uint64_t noise)
{
    const image_t copy = new_image(image.size);
    memcpy(copy.bytes, image.bytes, image.size);
    fill(copy.bytes + at, size, noise);
    write_image("store", copy);
    return copy;
}

static void lose(image_t image, size_t at, size_t size, uint64_t noise, bool is_closed)
{
    free(wrecked(image, at, size, noise).bytes);
    size_t listed = 0;
    rrmm_store_t *store = must_open("store", size == PAGE && noise != 0 ? LIVE : RRMM_STORE_RDONLY);
    const toll_t unrepaired = take_toll(store, at, size, is_closed, false);
    rrmm_store_list(store, count_entry, &listed);
    CHECK_GE(listed, unrepaired.sound);
    OK(rrmm_store_close(store));

    rrmm_store_report_t report;
    store = must_open("store", 0);
    const int error = rrmm_store_scrub(store, &report);
    const toll_t toll = take_toll(store, at, size, is_closed, true);
    CHECK(toll.sound >= unrepaired.sound && report.lost == toll.nameless);
    CHECK(report.change_lost ? at < AT_HEAP : !toll.went_back);
    CHECK_EQ(error, toll.named + toll.nameless + report.change_lost != 0 ? EBADMSG : 0);
    listed = 0;
    OK(rrmm_store_list(store, count_entry, &listed));
    CHECK_EQ(listed, toll.sound + toll.named);

    put_lost_again(store);
    CHECK(rrmm_store_check(store, &report) == 0 && report.corrected == 0);
    OK(rrmm_store_clear(store));
    OK(rrmm_store_close(store));
}

static void lose_each(image_t image, bool is_closed)
{
    for (size_t at = 0; at < SIZE; at += SECTOR) {
        const bool takes_both = at % PAGE == 0 || getenv("STORE_ROUNDS") != NULL;
        for (uint64_t noise = 0; noise < 2; noise++) {
            if (takes_both || noise == at / SECTOR % 2)
                lose(image, at, SECTOR, noise * (at + 1), is_closed);
            if (at % PAGE == 0)
                lose(image, at, PAGE, noise * (at + 1), is_closed);
        }
    }
}

/* With the last put committed and not in place; in place; and closed. */
static image_t committed, in_place, closed;

static void make_images(void)
{
    rrmm_store_t *store = populate();
    crash_at_sync(1);
    make(store, &placed[LAST], RRMM_STORE_VALUE, 100, 999);
    committed = snapshot;
    in_place = read_image("source");
    OK(rrmm_store_close(store));
    closed = read_image("source");
    find_places(closed);
}

static void in_a_closed_store(void)
{
    lose_each(closed, true);
}

static void in_a_store_left_by_a_kill(void)
{
    lose_each(in_place, false);
    lose_each(committed, false);
}

static void with_the_last_change_half_in_place_and_its_log_lost(void)
{
    const uint64_t state = word_at(in_place, AT_STATE), slot = slot_at(state / 2);
    const image_t image = wrecked(committed, 0, 0, 0);
    set_word(image, AT_STATE, state);
    for (uint64_t i = 0; i < word_at(image, slot + 8); i++) {
        set_word(image, word_at(image, slot + 48 + 16 * i), word_at(image, slot + 56 + 16 * i));
        lose(image, 0, PAGE, i, false);
        lose(image, PAGE, PAGE, i, false);
    }
    free(image.bytes);
}

static void expect_old_or_new(image_t image, const outlook_t *outlook, step_t step)
{
    free(wrecked(image, 0, PAGE, 0).bytes);
    rrmm_store_report_t report;
    rrmm_store_t *store = must_open("store", 0);
    CHECK(rrmm_store_scrub(store, &report) == EBADMSG && report.change_lost);
    for (size_t i = 0; i < NAMES; i++) {
        const object_t *old = &outlook->before.objects[i], *new = &outlook->after.objects[i];
        if (holds_object(store, name_of(i), old) || holds_object(store, name_of(i), new))
            continue;
        /* Only a name that the change makes, or renames, may be left without its value. */
        const int error = rrmm_store_find(store, name_of(i), NULL, NULL);
        const bool is_renamed = step.verb == RENAME && (i == step.name || i == step.other);
        CHECK(is_renamed || (old->kind == 0 && new->kind != 0));
        CHECK(error == EBADMSG || error == ENOENT);
    }
    CHECK(rrmm_store_scrub(store, &report) != EIO && !report.rebuilt);
    OK(rrmm_store_close(store));
}

static void so_too_for_every_kind_of_change(void)
{
    model_t model = {0};
    uint64_t random = 1;
    const image_t image = snapshot = new_image(20 * KIB);
    rrmm_store_t *store = must_create("source", image.size, 0);
    for (size_t round = 0; round < rounds(1200) / 10; round++) {
        step_t step = random_step(&random, 300);
        step.seed += step.verb == BATCH ? step.seed % 2 : 0; /* each name once */
        step.verb =
            round % 8 == 7 ? CLEAR : step.verb; /* which leaves headers and entries behind */
        const outlook_t outlook = outlook_of(&model, step);
        const uint64_t state = word_at(image, AT_STATE);
        on_sync = keep_the_last_sync;
        const int answer = step.other != LONG_BATCH ? step_store(store, step) : ENOSPC;
        on_sync = NULL;
        accept_answer(&model, &outlook, answer);
        if (answer != 0 || step.verb == CLEAR || word_at(image, AT_STATE) == state)
            continue;
        const uint64_t slot = slot_at(word_at(image, AT_STATE) / 2 + 1);
        const uint64_t body = word_at(image, slot + 16), size = word_at(image, slot + 24);
        for (uint64_t i = 0; i < word_at(image, slot + 8) && word_at(image, slot + 48) != AT_TASK;
             i++) {
            const uint64_t at = word_at(image, slot + 48 + 16 * i);
            if (at - body >= size)
                set_word(image, at, word_at(image, slot + 56 + 16 * i));
            expect_old_or_new(image, &outlook, step);
        }
    }
    OK(rrmm_store_close(store));
    free(image.bytes);
}

/* Power cuts in the middle of a rebuild. */
static struct {
    image_t disk, cuts[64];
    size_t count;
    uint64_t random;
} world;

static int keep_a_cut(const uint8_t *bytes, size_t size)
{
    for (size_t odds = 2; odds <= 16; odds *= 8) {
        CHECK(world.count < 64);
        const image_t cut = world.cuts[world.count++] = new_image(size);
        for (size_t at = 0; at < size; at += 8)
            memcpy(cut.bytes + at,
                   (random_below(&world.random, odds) ? bytes : world.disk.bytes) + at, 8);
    }
    memcpy(world.disk.bytes, bytes, size);
    return 0;
}

static void rebuilding_survives_a_power_cut(void)
{
    for (size_t at = 0; at < SIZE; at += PAGE) {
        if (at > 4 * PAGE && at < SIZE - PAGE && getenv("STORE_ROUNDS") == NULL)
            continue;
        world.disk = wrecked(closed, at, PAGE, at / PAGE % 2);
        on_sync = keep_a_cut;
        rrmm_store_t *store = must_open("store", 0);
        rrmm_store_scrub(store, NULL);
        on_sync = NULL;
        const toll_t toll = take_toll(store, at, PAGE, true, true);
        OK(rrmm_store_close(store));
        free(world.disk.bytes);
        while (world.count != 0) {
            write_image("store", world.cuts[--world.count]);
            free(world.cuts[world.count].bytes);
            store = must_open("store", 0);
            rrmm_store_scrub(store, NULL);
            CHECK_EQ(take_toll(store, at, PAGE, true, true).sound, toll.sound);
            put_lost_again(store);
            OK(rrmm_store_check(store, NULL));
            OK(rrmm_store_close(store));
        }
    }
}

/* Its stream lies in the heap, and is the log as much as the slots are. */
static void in_a_long_batch(void)
{
    model_t after, before;
    free(busy_image(&before, true).bytes);
    const image_t image = long_batch_image(&after);
    const uint64_t stream = word_at(image, slot_at(word_at(image, AT_STATE) / 2 + 1) + 16);
    for (int is_known = 0; is_known <= 1; is_known++) {
        rrmm_store_report_t report;
        free(wrecked(image, (size_t)stream + 64, SECTOR, 1).bytes);
        rrmm_store_t *store = must_open("store", 0);
        rrmm_store_scrub(store, &report);
        expect_state(store, &before);
        CHECK_EQ(report.change_lost, is_known);
        OK(rrmm_store_close(store));
        set_word(image, AT_STATE, (word_at(image, AT_STATE) / 2 + 1) * 2);
    }
    free(image.bytes);
}

static void in_a_store_of_version_1(void)
{
    on_create = remove_salt;
    make_images();
    in_a_closed_store();
    with_the_last_change_half_in_place_and_its_log_lost();
    rebuilding_survives_a_power_cut();
}

int main(void)
{
    make_images();
    RUN(in_a_closed_store);
    RUN(in_a_store_left_by_a_kill);
    RUN(with_the_last_change_half_in_place_and_its_log_lost);
    RUN(so_too_for_every_kind_of_change);
    RUN(rebuilding_survives_a_power_cut);
    RUN(in_a_long_batch);
    RUN(in_a_store_of_version_1);
    return 0;
}
