/* Simulates power cuts. At each sync, and at the end of each call, it opens images of the file in
 * which only some of what was written since the last sync has reached the disk.
 * test-timeout: 1800
 * test-flags: -Wl,--wrap=msync,--wrap=rr_file_unique */
#include "lib/craft.h"
#include "lib/model.h"
#include "lib/nodisk.h"

enum {
    FIRST_SIZE = 24 * KIB,
    ROOMY_SIZE = 64 * KIB, /* for long batches */
    LARGE_SIZE = 192 * KIB,
    SECTOR = 512,
    WORD = 8,               /* all that persistent memory writes at once */
    EVERY_SUBSET_UP_TO = 8, /* sectors, at one cut in a while */
    SAMPLES = 4
};

static struct {
    image_t disk;   /* as of the last sync */
    image_t midway; /* the file when the last call returned, which the kernel may have written */
    image_t kept;   /* one image of this step, to go on from */
    model_t kept_model;
    outlook_t outlook;
    uint64_t random;
    size_t images, old, new, exhaustive, long_records;
} world;

static void assign(image_t *to, const uint8_t *bytes, size_t size)
{
    free(to->bytes);
    *to = new_image(size);
    memcpy(to->bytes, bytes, size);
}

static int on_real_sync(const uint8_t *bytes, size_t size);

/* One that is past the state. */
static bool has_long_record(image_t image)
{
    const uint64_t next = word_at(image, AT_STATE) / 2 + 1, slot = slot_at(next);
    return word_at(image, slot) == next && word_at(image, slot + 48) == AT_TASK &&
           word_at(image, slot + 56) == 5;
}

static void examine(image_t image)
{
    on_sync = NULL;
    write_image("image", image);
    static const unsigned ways[] = {0, RRMM_STORE_RDONLY, RRMM_STORE_NOSYNC, LIVE};
    rrmm_store_t *store = must_open("image", ways[world.images++ % 7 % 4]);
    world.long_records += has_long_record(image);
    const model_t *found = judge(store, &world.outlook);
    OK(rrmm_store_close(store));
    on_sync = on_real_sync;
    world.old += found == &world.outlook.before;
    world.new += found == &world.outlook.after;
    if (world.kept.bytes == NULL || random_below(&world.random, SAMPLES) == 0) {
        assign(&world.kept, image.bytes, image.size);
        world.kept_model = *found;
    }
}

/* What the disk holds, at the file's present length: the rest reads as zeros. */
static image_t disk_image(size_t size)
{
    const image_t image = new_image(size);
    memcpy(image.bytes, world.disk.bytes, size < world.disk.size ? size : world.disk.size);
    return image;
}

static void try_every_subset(const uint8_t *bytes, size_t size)
{
    size_t dirty[EVERY_SUBSET_UP_TO + 1], count = 0;
    for (size_t at = 0;
         at + SECTOR <= world.disk.size && at + SECTOR <= size && count <= EVERY_SUBSET_UP_TO;
         at += SECTOR)
        if (memcmp(bytes + at, world.disk.bytes + at, SECTOR) != 0)
            dirty[count++] = at;
    if (count > EVERY_SUBSET_UP_TO)
        return;
    world.exhaustive++;
    for (unsigned subset = 0; subset < 1U << count; subset++) {
        const image_t image = disk_image(size);
        for (size_t i = 0; i < count; i++)
            if (subset >> i & 1)
                memcpy(image.bytes + dirty[i], bytes + dirty[i], SECTOR);
        examine(image);
        free(image.bytes);
    }
}

/* Each piece is lost with one chance in `odds`, and is then as on the disk or as it was midway. */
static void try_random_subset(const uint8_t *bytes, size_t size, size_t piece, size_t odds)
{
    const image_t image = disk_image(size);
    for (size_t at = 0; at + piece <= size; at += piece) {
        const uint8_t *midway = at + piece <= world.midway.size ? world.midway.bytes : image.bytes;
        if (memcmp(image.bytes + at, bytes + at, piece) == 0 &&
            memcmp(midway + at, bytes + at, piece) == 0)
            continue;
        if (random_below(&world.random, odds) != 0)
            memcpy(image.bytes + at, bytes + at, piece);
        else if (random_below(&world.random, 2) != 0)
            memmove(image.bytes + at, midway + at, piece);
    }
    examine(image);
    free(image.bytes);
}

static void cut_power(const uint8_t *bytes, size_t size)
{
    examine(world.disk);
    if (size <= 2 * FIRST_SIZE && random_below(&world.random, 32) == 0)
        try_every_subset(bytes, size);
    try_random_subset(bytes, size, SECTOR, 2);
    try_random_subset(bytes, size, SECTOR, 4);
    try_random_subset(bytes, size, SECTOR, 16);
    try_random_subset(bytes, size, WORD, 64);
}

static int on_real_sync(const uint8_t *bytes, size_t size)
{
    cut_power(bytes, size);
    assign(&world.disk, bytes, size);
    assign(&world.midway, bytes, size);
    return 0;
}

/* Once a call has returned, only its result will do. */
static void expect(const model_t *model)
{
    world.outlook = certainly(model);
    free(world.midway.bytes);
    world.midway = read_image("store");
    cut_power(world.midway.bytes, world.midway.size);
}

static void take_step(rrmm_store_t *store, model_t *model, size_t largest)
{
    const step_t step = random_step(&world.random, largest);
    world.outlook = outlook_of(model, step);
    const int answer = step_store(store, step);
    if (step.verb == FILL && answer == 0)
        OK(rrmm_store_sync(store));
    accept_answer(model, &world.outlook, answer);
}

/* Lets one of the cuts really happen, so that recovery and what follows it are cut in turn. */
static rrmm_store_t *reboot(rrmm_store_t *store, model_t *model)
{
    on_sync = NULL;
    OK(rrmm_store_close(store));
    on_sync = on_real_sync;
    *model = world.kept_model;
    world.outlook = certainly(model);
    write_image("store", world.kept);
    assign(&world.disk, world.kept.bytes, world.kept.size);
    assign(&world.midway, world.kept.bytes, world.kept.size);
    /* A tool that only reads, and waits for no disk, must not weaken what is there. */
    if (random_below(&world.random, 3) == 0) {
        OK(try_open("store", RRMM_STORE_NOSYNC));
        expect(model);
    }
    return must_open("store", 0);
}

static rrmm_store_t *reopen(rrmm_store_t *store, const model_t *model, size_t more)
{
    const size_t size = stats_of(store).size;
    OK(rrmm_store_close(store));
    expect(model);
    if (more != 0)
        OK(rrmm_store_grow("store", size + more));
    return must_open("store", 0);
}

static void live(size_t size, size_t largest, size_t steps)
{
    model_t model = {0};
    on_sync = NULL;
    rrmm_store_t *store = must_create("store", size, 0);
    free(world.disk.bytes);
    world.disk = read_image("store");
    expect(&model);
    for (size_t i = 1; i <= steps; i++) {
        free(world.kept.bytes);
        world.kept.bytes = NULL;
        take_step(store, &model, largest);
        if (world.kept.bytes != NULL && random_below(&world.random, 6) == 0)
            store = reboot(store, &model);
        expect(&model);
        if (i % 25 == 0)
            store = reopen(store, &model, i % 50 == 0 ? SECTOR * (1 + i / 50 % 3) : 0);
    }
    OK(rrmm_store_close(store));
}

static void any_subset_of_sectors_gives_old_or_new(void)
{
    world.old = world.new = world.exhaustive = world.long_records = 0;
    for (size_t done = 0; done < rounds(600); done += 200)
        live(done % 600 == 0 ? ROOMY_SIZE : FIRST_SIZE, 4 * KIB, 200);
    CHECK(world.old != 0 && world.new != 0 && (world.exhaustive != 0 || rounds(600) <= 200) &&
          world.long_records != 0);
}

static void so_too_for_values_that_take_two_syncs(void)
{
    live(LARGE_SIZE, 128 * KIB, rounds(800) / 10);
}

int main(void)
{
    world.random = 1;
    RUN_IN_BOTH_FORMATS(any_subset_of_sectors_gives_old_or_new);
    RUN(so_too_for_values_that_take_two_syncs);
    printf("%zu images, %zu new in mid-call, %zu in a long batch; every subset at %zu cuts\n",
           world.images, world.new, world.long_records, world.exhaustive);
    return 0;
}
