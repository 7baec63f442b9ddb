/* The calls that the campaign makes on one heap, and the verdict on each. */
#include "site.h"

#include "safe/handle.h"
#include "safe/layout.h"

#include <rrmm.h>

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    STRIPE,   /* a worker's part of the shared object */
    CONSTANT, /* the part of it that all read and none writes */
    FIRST_OWN,
    SLOTS = FIRST_OWN + 4,
    HEAP_PER_OBJECT = 12, /* three copies, twice during a resize, and as much again in gaps */
    SCRUB_PERIOD_MS = 1,
    SHORT_ACCESS = 24
};

/* A safe object, or else a plain block. */
typedef struct {
    rrmm_safe_t safe;
    unsigned char *plain;
} object_t;

/* Bytes `base` to `base + size` of an object; none if `size` is 0. */
typedef struct {
    object_t object;
    size_t base, size;
    unsigned char *model;
    places_t places; /* where its objects have lain since the fault of this round */
    bool harmed;     /* in this round it gave wrong bytes, or was lost */
} slot_t;

struct site {
    tally_t *tally;
    orders_t orders;
    void *buffer;
    size_t buffer_size;
    rrmm_heap_t *heap;
    rrmm_scrubber_t *scrubber;
    slot_t slots[WORKERS][SLOTS];
    /* Since the last audit. The workers' barrier orders them. */
    uint32_t faults_before;
    places_t damage;
    atomic_bool saw[OUTCOMES], hit_in_call;
};

static void describe(const site_t *site, const char *call, const char *problem)
{
    fprintf(stderr, "after fault %" PRIu32 ", heap %p: %s: %s\n", site->tally->gate.faults,
            site->buffer, call, problem);
}

static void note(site_t *site, outcome_t outcome, const char *call, const char *problem)
{
    if (!atomic_exchange(&site->saw[outcome], true) && outcome > site->orders.allowed)
        describe(site, call, problem);
}

static bool settle(site_t *site, uint32_t faults_before, const char *call, int error)
{
    if (site->tally->gate.faults != faults_before)
        site->hit_in_call = true;
    if (error != 0)
        note(site, HEALED, call, strerror(error));
    return error == 0;
}

/* Whether `function` succeeds. Notes a failure, and a fault that lands while it runs. */
#define CALL(site, function, ...)                                                                  \
    __extension__({                                                                                \
        const uint32_t faults_before = (site)->tally->gate.faults;                                 \
        settle(site, faults_before, #function, function(site, __VA_ARGS__));                       \
    })

static bool is_plain(const site_t *site)
{
    return site->orders.code == PLAIN;
}

static int allocate(site_t *site, object_t *object, size_t size)
{
    if (!is_plain(site))
        return rrmm_safe_alloc_ex(site->heap, size, (rrmm_ecc_t)site->orders.code, &object->safe);
    object->plain = rrmm_heap_alloc_ex(site->heap, size, 0, RRMM_ALLOC_ZERO);
    return object->plain != NULL ? 0 : errno;
}

static int resize(site_t *site, slot_t *slot, size_t size)
{
    if (!is_plain(site))
        return rrmm_safe_resize(site->heap, &slot->object.safe, size);
    unsigned char *moved = rrmm_heap_realloc(site->heap, slot->object.plain, size);
    if (moved == NULL)
        return errno;
    if (size > slot->size)
        memset(moved + slot->size, 0, size - slot->size);
    slot->object.plain = moved;
    return 0;
}

static int release(site_t *site, object_t object)
{
    return is_plain(site) ? rrmm_heap_free(site->heap, object.plain)
                          : rrmm_safe_free(site->heap, object.safe);
}

static int load(site_t *site, const slot_t *slot, size_t offset, void *to, size_t length)
{
    if (!is_plain(site))
        return rrmm_safe_read(site->heap, slot->object.safe, slot->base + offset, to, length);
    memcpy(to, slot->object.plain + slot->base + offset, length);
    return 0;
}

static int store(site_t *site, const slot_t *slot, size_t offset, const void *from, size_t length)
{
    if (!is_plain(site))
        return rrmm_safe_write(site->heap, slot->object.safe, slot->base + offset, from, length);
    memcpy(slot->object.plain + slot->base + offset, from, length);
    return 0;
}

static int scrub(site_t *site, size_t budget)
{
    return rrmm_scrub(site->heap, budget);
}

static size_t below(worker_t *worker, size_t bound)
{
    return bench_random_below(&worker->random, (uint32_t)bound);
}

static size_t random_size(const site_t *site, worker_t *worker)
{
    return site->orders.least_size +
           below(worker, site->orders.most_size - site->orders.least_size + 1);
}

/* An object's own bytes: not the header of its block, which is the heap's. */
static place_t place_of(const site_t *site, object_t object, size_t size)
{
    if (is_plain(site))
        return (place_t){(uintptr_t)object.plain, (uintptr_t)object.plain + size};
    const uintptr_t start = (uintptr_t)site->heap + (uintptr_t)rr_handle_offset(object.safe.bits);
    return (place_t){start,
                     start + (uintptr_t)rr_safe_footprint(site->orders.code - RRMM_ECC_CRC, size)};
}

/* For a slot whose object has just been made or resized. */
static void note_move(site_t *site, slot_t *slot, size_t size)
{
    if (site->tally->gate.faults == site->faults_before)
        slot->places.count = 0;
    slot->size = size;
    places_add(&slot->places, place_of(site, slot->object, size));
}

static bool read_range(site_t *site, worker_t *worker, slot_t *slot, size_t offset, size_t length)
{
    if (!CALL(site, load, slot, offset, worker->buffer, length))
        return false;
    if (memcmp(worker->buffer, slot->model + offset, length) != 0) {
        note(site, WRONG, "load", "wrong bytes and no error");
        slot->harmed = true;
    }
    return true;
}

/* rrmm_safe_write is cut short if its last unit is lost while it runs. Each byte is then old or
 * new, so this takes the new ones into the model. */
static void follow_short_write(site_t *site, const slot_t *slot, size_t offset,
                               const unsigned char *written, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        unsigned char byte;
        if (load(site, slot, offset + i, &byte, 1) == 0 && byte == written[i])
            slot->model[offset + i] = byte;
    }
}

static void write_range(site_t *site, worker_t *worker, slot_t *slot, size_t offset, size_t length)
{
    const uint32_t faults = site->tally->gate.faults;

    for (size_t i = 0; i < length; i += sizeof(uint64_t)) {
        const uint64_t word = bench_random(&worker->random);
        memcpy(worker->buffer + i, &word, sizeof word);
    }
    if (CALL(site, store, slot, offset, worker->buffer, length))
        memcpy(slot->model + offset, worker->buffer, length);
    else if (site->tally->gate.faults != faults)
        follow_short_write(site, slot, offset, worker->buffer, length);
}

static void fill_slot(site_t *site, worker_t *worker, slot_t *slot)
{
    const size_t size = random_size(site, worker);
    if (CALL(site, allocate, &slot->object, size)) {
        memset(slot->model, 0, size);
        note_move(site, slot, size);
    }
}

static void resize_slot(site_t *site, worker_t *worker, slot_t *slot)
{
    const size_t size = random_size(site, worker);
    if (CALL(site, resize, slot, size)) {
        if (size > slot->size)
            memset(slot->model + slot->size, 0, size - slot->size);
        note_move(site, slot, size);
    }
}

void site_step(site_t *site, worker_t *worker)
{
    enum {
        FREE,
        RESIZE,
        SCRUB,
        LAST_WRITE = SCRUB + 6,
        ACTIONS = LAST_WRITE + 8
    };
    const size_t index = below(worker, SLOTS), action = below(worker, ACTIONS);
    slot_t *slot = &site->slots[worker->index][index];
    if (slot->size == 0) {
        fill_slot(site, worker, slot);
        return;
    }
    const size_t offset = below(worker, slot->size), rest = slot->size - offset;
    const size_t length =
        1 + below(worker, rest > SHORT_ACCESS && below(worker, 2) == 0 ? SHORT_ACCESS : rest);
    if (action == FREE && index >= FIRST_OWN) {
        if (CALL(site, release, slot->object))
            slot->size = 0;
    } else if (action == RESIZE && index >= FIRST_OWN) {
        resize_slot(site, worker, slot);
    } else if (action == SCRUB) {
        CALL(site, scrub, length);
    } else if (action <= LAST_WRITE && index != CONSTANT) {
        write_range(site, worker, slot, offset, length);
    } else {
        read_range(site, worker, slot, offset, length);
    }
}

static void share_object(site_t *site, worker_t *worker)
{
    const size_t part = site->orders.most_size / (WORKERS + 1) - 1;
    object_t shared = {0};
    bench_require(allocate(site, &shared, part * (WORKERS + 1)) == 0, "cannot allocate");
    for (unsigned owner = 0; owner < WORKERS; owner++) {
        for (unsigned index = STRIPE; index <= CONSTANT; index++) {
            slot_t *slot = &site->slots[owner][index];
            *slot = (slot_t){.object = shared,
                             .base = part * (index == STRIPE ? owner : WORKERS),
                             .size = part,
                             .model = slot->model};
            places_add(&slot->places, place_of(site, shared, part * (WORKERS + 1)));
            if (index == STRIPE || owner == 0)
                write_range(site, worker, slot, 0, part);
            else
                memcpy(slot->model, site->slots[0][CONSTANT].model, part);
        }
    }
}

static void start_scrubber(site_t *site)
{
    bench_require(rrmm_scrubber_start(&site->scrubber, site->heap, SCRUB_PERIOD_MS) == 0,
                  "cannot start the scrubber");
}

/* The gate is shut, so nothing here may fail. */
static void start(site_t *site, worker_t *worker)
{
    bench_require(rrmm_heap_init(&site->heap, site->buffer, site->buffer_size, 0) == 0,
                  "cannot make a heap");
    share_object(site, worker);
    for (unsigned owner = 0; owner < WORKERS; owner++) {
        for (unsigned index = FIRST_OWN; index < SLOTS; index++) {
            slot_t *slot = &site->slots[owner][index];
            fill_slot(site, worker, slot);
            write_range(site, worker, slot, 0, slot->size);
        }
    }
    bench_require(!site->saw[HEALED], "a call fails on a fresh heap");
    start_scrubber(site);
}

site_t *site_create(tally_t *tally, worker_t *worker)
{
    site_t *site = calloc(1, sizeof *site);
    bench_require(site != NULL, "no memory");
    site->tally = tally;
    site->orders = tally->orders;
    site->buffer_size = (size_t)site->orders.most_size * WORKERS * SLOTS * HEAP_PER_OBJECT;
    site->buffer = malloc(site->buffer_size);
    bench_require(site->buffer != NULL, "no memory");
    for (unsigned i = 0; i < WORKERS * SLOTS; i++) {
        slot_t *slot = &site->slots[i / SLOTS][i % SLOTS];
        slot->model = malloc(site->orders.most_size);
        bench_require(slot->model != NULL, "no memory");
    }
    start(site, worker);
    return site;
}

void site_note_damage(site_t *site, place_t damage)
{
    if (damage.start - (uintptr_t)site->buffer < site->buffer_size)
        places_add(&site->damage, damage);
}

/* Once the heap has been scrubbed, an object that cannot be read is lost. */
static void read_all(site_t *site, worker_t *worker, bool scrubbed)
{
    for (unsigned i = 0; i < WORKERS * SLOTS; i++) {
        slot_t *slot = &site->slots[i / SLOTS][i % SLOTS];
        if (slot->size != 0 && !read_range(site, worker, slot, 0, slot->size) && scrubbed) {
            note(site, LOST, "load", "refused after a scrub");
            slot->harmed = true;
        }
    }
}

/* Only the loss of the first page may call for more than a scrub. */
static void heal(site_t *site)
{
    const uintptr_t first = (uintptr_t)site->heap;
    if (CALL(site, scrub, SIZE_MAX) || !site->orders.whole_pages ||
        !places_touch(&site->damage, (place_t){first, first + RR_HEAP_FIRST}))
        return;
    rrmm_scrubber_stop(site->scrubber);
    const int error = rrmm_heap_attach(&site->heap, site->buffer, site->buffer_size, 0);
    if (error != 0)
        describe(site, "rrmm_heap_attach", strerror(error));
    start_scrubber(site);
}

static bool is_heap_sound(site_t *site)
{
    object_t object = {0};
    const char *call = "rrmm_heap_check";
    int error = rrmm_heap_check(site->heap);
    if (error == 0) {
        call = "a new object";
        error = allocate(site, &object, site->orders.most_size);
    }
    if (error == 0)
        error = release(site, object);
    if (error != 0)
        note(site, LOST, call, strerror(error));
    return error == 0;
}

/* Whether an object that the fault did not touch was harmed. Starts the next round's account. */
static bool close_slots(site_t *site)
{
    bool beyond = false;
    for (unsigned i = 0; i < WORKERS * SLOTS; i++) {
        slot_t *slot = &site->slots[i / SLOTS][i % SLOTS];
        beyond = beyond || (slot->harmed && !places_meet(&site->damage, &slot->places));
        slot->harmed = false;
        slot->places.ranges[0] = slot->places.ranges[slot->places.count - 1];
        slot->places.count = 1;
    }
    site->damage.count = 0;
    site->faults_before = site->tally->gate.faults;
    return beyond;
}

outcome_t site_audit(site_t *site, worker_t *worker)
{
    /* Whichever goes first meets the damage that is left, so reads and the scrub take turns. */
    if (below(worker, 2) == 0)
        read_all(site, worker, false);
    heal(site);
    read_all(site, worker, true);
    const bool sound = is_heap_sound(site);
    if (close_slots(site) || !sound) {
        site->tally->beyond++;
        if (site->orders.contained)
            describe(site, sound ? "an object" : "the heap", "harmed beyond the fault");
    }
    if (atomic_exchange(&site->hit_in_call, false))
        site->tally->in_call++;

    outcome_t worst = RIGHT;
    for (outcome_t outcome = HEALED; outcome <= WRONG; outcome++)
        if (atomic_exchange(&site->saw[outcome], false))
            worst = outcome;
    /* A heap that has healed goes on, unless it had to give up memory that it would come to miss.
     */
    rrmm_heap_stats_t stats;
    if (worst > HEALED || rrmm_heap_stats(site->heap, &stats) != 0 || stats.retired != 0) {
        rrmm_scrubber_stop(site->scrubber);
        rrmm_heap_destroy(site->heap);
        start(site, worker);
    }
    return worst;
}
