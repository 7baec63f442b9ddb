/* The calls that the campaign makes on one heap, and the verdict on each. */
#include "site.h"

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
    atomic_bool saw[OUTCOMES], hit_in_call;
};

static void note(site_t *site, outcome_t outcome, const char *call, const char *problem)
{
    if (!atomic_exchange(&site->saw[outcome], true) && outcome > site->orders.allowed)
        fprintf(stderr, "after fault %" PRIu32 ", heap %p: %s: %s\n", site->tally->gate.faults,
                site->buffer, call, problem);
}

static bool settle(site_t *site, uint32_t faults_before, const char *call, int error)
{
    if (site->tally->gate.faults != faults_before)
        site->hit_in_call = true;
    if (error != 0)
        note(site, REFUSED, call, strerror(error));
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

static void read_range(site_t *site, worker_t *worker, slot_t *slot, size_t offset, size_t length)
{
    if (CALL(site, load, slot, offset, worker->buffer, length) &&
        memcmp(worker->buffer, slot->model + offset, length) != 0)
        note(site, WRONG, "load", "wrong bytes and no error");
}

static void write_range(site_t *site, worker_t *worker, slot_t *slot, size_t offset, size_t length)
{
    for (size_t i = 0; i < length; i += sizeof(uint64_t)) {
        const uint64_t word = bench_random(&worker->random);
        memcpy(worker->buffer + i, &word, sizeof word);
    }
    if (CALL(site, store, slot, offset, worker->buffer, length))
        memcpy(slot->model + offset, worker->buffer, length);
}

static void fill_slot(site_t *site, worker_t *worker, slot_t *slot)
{
    const size_t size = random_size(site, worker);
    if (CALL(site, allocate, &slot->object, size)) {
        slot->size = size;
        memset(slot->model, 0, size);
    }
}

static void resize_slot(site_t *site, worker_t *worker, slot_t *slot)
{
    const size_t size = random_size(site, worker);
    if (CALL(site, resize, slot, size)) {
        if (size > slot->size)
            memset(slot->model + slot->size, 0, size - slot->size);
        slot->size = size;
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
            *slot = (slot_t){shared, part * (index == STRIPE ? owner : WORKERS), part, slot->model};
            if (index == STRIPE || owner == 0)
                write_range(site, worker, slot, 0, part);
            else
                memcpy(slot->model, site->slots[0][CONSTANT].model, part);
        }
    }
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
    bench_require(!site->saw[REFUSED], "a call fails on a fresh heap");
    bench_require(rrmm_scrubber_start(&site->scrubber, site->heap, SCRUB_PERIOD_MS) == 0,
                  "cannot start the scrubber");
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

static void read_all(site_t *site, worker_t *worker)
{
    for (unsigned i = 0; i < WORKERS * SLOTS; i++) {
        slot_t *slot = &site->slots[i / SLOTS][i % SLOTS];
        if (slot->size != 0)
            read_range(site, worker, slot, 0, slot->size);
    }
}

outcome_t site_audit(site_t *site, worker_t *worker)
{
    /* Whichever goes first meets the damage that is left, so reads and the scrub take turns. */
    const bool reads_first = below(worker, 2) == 0;
    if (reads_first)
        read_all(site, worker);
    CALL(site, scrub, SIZE_MAX);
    if (!reads_first)
        read_all(site, worker);
    const int error = rrmm_heap_check(site->heap);
    if (error != 0)
        note(site, REFUSED, "rrmm_heap_check", strerror(error));

    if (atomic_exchange(&site->hit_in_call, false))
        site->tally->in_call++;
    const bool refused = atomic_exchange(&site->saw[REFUSED], false);
    const bool wrong = atomic_exchange(&site->saw[WRONG], false);
    if (!refused && !wrong)
        return RIGHT;
    rrmm_scrubber_stop(site->scrubber);
    rrmm_heap_destroy(site->heap);
    start(site, worker);
    return wrong ? WRONG : REFUSED;
}
