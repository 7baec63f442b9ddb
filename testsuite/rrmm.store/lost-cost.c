/* Damage is dealt with once: after the first call that meets it, no get walks the heap again.
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique,--wrap=rr_space_headers,--wrap=rr_space_verify
 */
#include "lib/craft.h"
#include "lib/nodisk.h"
#include "store/contents/space.h"

enum {
    PAGE = 4 * KIB,
    SIZE = 512 * KIB,
    VALUES = 2000
};

static size_t walks;

uint64_t __real_rr_space_headers(rr_store_t *store, uint64_t from, rr_block_fn *visit,
                                 void *context);
uint64_t __wrap_rr_space_headers(rr_store_t *store, uint64_t from, rr_block_fn *visit,
                                 void *context);
void __real_rr_space_verify(rr_store_view_t *view);
void __wrap_rr_space_verify(rr_store_view_t *view);

uint64_t __wrap_rr_space_headers(rr_store_t *store, uint64_t from, rr_block_fn *visit,
                                 void *context)
{
    walks++;
    return __real_rr_space_headers(store, from, visit, context);
}

void __wrap_rr_space_verify(rr_store_view_t *view)
{
    walks++;
    __real_rr_space_verify(view);
}

static const char *name_of(size_t i)
{
    static char name[32];
    snprintf(name, sizeof name, "k%zu", i);
    return name;
}

static void wipe_page(size_t at)
{
    const image_t image = read_image("store");
    memset(image.bytes + at, 0, PAGE);
    write_image("store", image);
    free(image.bytes);
}

static void make_store(void)
{
    rrmm_store_t *store = must_create("store", SIZE, 0);
    for (size_t i = 0; i < VALUES; i++)
        put_text(store, name_of(i), name_of(i));
    OK(rrmm_store_close(store));
}

/* Asks for every name and as many that were never there, and gives how many it got. */
static size_t get_all(rrmm_store_t *store)
{
    size_t found = 0;
    for (size_t i = 0; i < 2 * (size_t)VALUES; i++)
        found += has_text(store, name_of(i), name_of(i));
    return found;
}

static void no_reader_walks_twice(void)
{
    static const unsigned ways[] = {RRMM_STORE_RDONLY, LIVE, 0};
    static const size_t pages[] = {0, AT_HEAP, 40 * (size_t)PAGE, SIZE - PAGE};
    for (size_t i = 0; i < RR_COUNT(pages); i++) {
        make_store();
        wipe_page(pages[i]);
        for (size_t way = 0; way < RR_COUNT(ways); way++) {
            walks = 0;
            rrmm_store_t *store = must_open("store", ways[way]);
            const size_t found = get_all(store);
            CHECK_GE(found, VALUES - PAGE / 128);
            CHECK(walks >= 1 && walks <= 8);
            walks = 0;
            CHECK(get_all(store) == found && walks == 0);
            OK(rrmm_store_close(store));
        }
    }
}

static void changes_neither_walk_nor_fool_the_readers(void)
{
    make_store();
    rrmm_store_t *writer = must_open("store", 0), *reader = must_open("store", LIVE);
    wipe_page(40 * (size_t)PAGE);
    size_t left = get_all(writer);
    CHECK(left < VALUES && get_all(reader) == left);
    walks = 0;
    for (size_t i = 0; i < VALUES; i += 2)
        left -= rrmm_store_remove(writer, name_of(i)) == 0;
    CHECK(left < VALUES * 2 / 3 && get_all(writer) == left && walks == 0);
    CHECK_EQ(get_all(reader), left);
    CHECK_LE(walks, new_version() == 3 ? 0 : 1);

    CHECK_EQ(rrmm_store_scrub(writer, NULL), EBADMSG);
    walks = 0;
    CHECK(get_all(writer) == left && get_all(reader) == left && walks == 0);
    OK(rrmm_store_close(reader));
    OK(rrmm_store_close(writer));
}

/* A block that merges into the free one before it keeps its name and its value. */
static void a_name_removed_above_a_break_stays_removed(void)
{
    const size_t tails = VALUES / 20;
    make_store();
    const image_t sound = read_image("store"), image = read_image("store");
    for (size_t i = 0; i < tails; i++)
        memset(image.bytes + entry_at(sound, name_of(i)) + 8, 0, 8);
    write_image("store", image);
    rrmm_store_t *store = must_open("store", 0);
    CHECK_EQ(get_all(store), VALUES);
    for (size_t i = tails; i < VALUES; i++)
        OK(rrmm_store_remove(store, name_of(i)));
    CHECK_EQ(get_all(store), tails);
    OK(rrmm_store_close(store));
    free(sound.bytes);
    free(image.bytes);
}

/* What was worked out for the first loss must not answer for the second. */
static void new_damage_is_looked_at_afresh(void)
{
    make_store();
    rrmm_store_t *writer = must_open("store", 0), *reader = must_open("store", LIVE);
    wipe_page(SIZE - PAGE);
    CHECK(get_all(writer) == VALUES && get_all(reader) == VALUES);
    OK(rrmm_store_scrub(writer, NULL));
    for (size_t i = VALUES; i < VALUES + 100; i++)
        put_text(writer, name_of(i), name_of(i));
    for (size_t at = SIZE - PAGE; at >= SIZE - 2 * PAGE; at -= PAGE) {
        wipe_page(at);
        CHECK(get_all(writer) == VALUES + 100 && get_all(reader) == VALUES + 100);
    }
    OK(rrmm_store_close(reader));
    OK(rrmm_store_close(writer));
}

static void a_live_reader_drops_its_recovery_for_the_writers(void)
{
    make_store();
    wipe_page(0);
    rrmm_store_t *reader = must_open("store", LIVE);
    CHECK(has_text(reader, "k1", "k1"));
    rrmm_store_t *writer = must_open("store", 0);
    put_text(writer, "k1", "new");
    CHECK(has_text(reader, "k1", "new"));
    OK(rrmm_store_close(reader));
    OK(rrmm_store_close(writer));
}

int main(void)
{
    RUN_IN_BOTH_FORMATS(no_reader_walks_twice);
    RUN_IN_BOTH_FORMATS(changes_neither_walk_nor_fool_the_readers);
    RUN_IN_BOTH_FORMATS(a_name_removed_above_a_break_stays_removed);
    RUN_IN_BOTH_FORMATS(new_damage_is_looked_at_afresh);
    RUN_IN_BOTH_FORMATS(a_live_reader_drops_its_recovery_for_the_writers);
    return 0;
}
