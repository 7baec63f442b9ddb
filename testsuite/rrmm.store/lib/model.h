/* A plain model of a store with a few names, and random steps to take on both. */
#ifndef TEST_STORE_MODEL_H
#define TEST_STORE_MODEL_H

#include "files.h"

enum {
    NAMES = 12,
    LONG_BATCH = 140 /* changes: more than any record in a slot holds */
};

typedef struct {
    int kind; /* 0 if absent */
    size_t size;
    uint64_t seed;
    bool in_flux; /* a plain block that is being written, and may hold anything */
} object_t;

typedef struct {
    object_t objects[NAMES];
} model_t;

typedef enum {
    PUT,
    ALLOC,
    FILL,
    RENAME,
    REMOVE,
    CLEAR,
    BATCH /* `other` puts and removes of up to `size` bytes, which follow from the seed */
} verb_t;

typedef struct {
    verb_t verb;
    size_t name, other, size;
    uint64_t seed;
} step_t;

/* Of many lengths, the longest too. */
static inline const char *name_of(size_t index)
{
    static char names[NAMES][RRMM_STORE_NAME_MAX + 1];
    if (names[index][0] == '\0')
        memset(names[index], 'a' + (int)index, index == 0 ? RRMM_STORE_NAME_MAX : 2 * index - 1);
    return names[index];
}

static inline step_t random_step(uint64_t *random, size_t largest)
{
    static const verb_t verbs[] = {PUT, PUT, PUT, PUT, ALLOC, FILL, FILL, RENAME, REMOVE, REMOVE};
    step_t step = {.verb = verbs[random_below(random, sizeof verbs / sizeof *verbs)]};
    if (random_below(random, 50) == 0)
        step.verb = CLEAR;
    step.name = random_below(random, NAMES);
    step.other = random_below(random, NAMES);
    step.size = random_below(random, random_below(random, 4) == 0 ? largest : 200);
    /* Few seeds, so that a new value often lands on the remains of one much like it. */
    step.seed = 1 + random_below(random, 3);
    if (step.verb == PUT && random_below(random, 3) == 0) {
        const bool is_long = random_below(random, 4) == 0;
        step = (step_t){BATCH, step.name, is_long ? LONG_BATCH : step.other / 2 + 1,
                        is_long ? 12 : step.size + 1, next_random(random)};
    }
    return step;
}

/* One change of a batch. Half of all batches name each object once, as most real ones do. Those
 * that are long would never succeed if they met a plain block or removed what is not there. */
static inline step_t part_of(step_t batch, size_t index)
{
    uint64_t random = batch.seed + (uint64_t)index * UINT32_MAX;
    step_t part = {PUT, (batch.name + index) % NAMES, 0, random_below(&random, batch.size), 0};
    part.seed = 1 + random_below(&random, 1000);
    if (batch.other == LONG_BATCH) {
        part.name = (batch.name + index / 2 % 3) % NAMES;
        part.verb = index % 2 != 0 && random_below(&random, 8) == 0 ? REMOVE : PUT;
        return part;
    }
    if (batch.seed % 2 != 0)
        part.name = (batch.name + random_below(&random, 3)) % NAMES;
    part.verb = random_below(&random, 8) == 0 ? REMOVE : PUT;
    return part;
}

/* Takes the step in the model, and gives what the store must answer unless it is full. */
static inline int step_model_once(model_t *model, step_t step)
{
    object_t *object = &model->objects[step.name];
    const object_t old = *object;
    switch (step.verb) {
    case PUT:
        if (old.kind == RRMM_STORE_BLOCK)
            return EEXIST;
        *object = (object_t){RRMM_STORE_VALUE, step.size, step.seed, false};
        return 0;
    case ALLOC:
        if (old.kind != 0)
            return EEXIST;
        *object = (object_t){RRMM_STORE_BLOCK, step.size, 0, false};
        return 0;
    case FILL:
        if (old.kind != RRMM_STORE_BLOCK)
            return old.kind == 0 ? ENOENT : EINVAL;
        *object = (object_t){RRMM_STORE_BLOCK, old.size, step.seed, false};
        return 0;
    case RENAME:
    case REMOVE:
        if (old.kind == 0)
            return ENOENT;
        *object = (object_t){0};
        if (step.verb == RENAME)
            model->objects[step.other] = old;
        return 0;
    default:
        *model = (model_t){0};
        return 0;
    }
}

static inline int step_model(model_t *model, step_t step)
{
    if (step.verb != BATCH)
        return step_model_once(model, step);
    model_t changed = *model;
    for (size_t i = 0; i < step.other; i++) {
        const int error = step_model_once(&changed, part_of(step, i));
        if (error != 0)
            return error;
    }
    *model = changed;
    return 0;
}

static inline int apply_batch(rrmm_store_t *store, step_t batch)
{
    rrmm_store_change_t changes[LONG_BATCH];
    const image_t values = new_image(batch.other * batch.size);
    for (size_t i = 0; i < batch.other; i++) {
        const step_t part = part_of(batch, i);
        fill(values.bytes + i * batch.size, part.size, part.seed);
        changes[i] =
            (rrmm_store_change_t){.name = name_of(part.name),
                                  .data = values.bytes + i * batch.size,
                                  .size = part.size,
                                  .flags = part.verb == REMOVE ? RRMM_STORE_CHANGE_REMOVE : 0};
    }
    const int error = rrmm_store_apply(store, changes, batch.other);
    free(values.bytes);
    return error;
}

static inline int step_store(rrmm_store_t *store, step_t step)
{
    const char *name = name_of(step.name);
    void *block;
    size_t size;
    int error;
    switch (step.verb) {
    case PUT:
        block = new_image(step.size).bytes;
        fill(block, step.size, step.seed);
        error = rrmm_store_put(store, name, block, step.size);
        free(block);
        return error;
    case ALLOC:
        return rrmm_store_alloc(store, name, step.size, &block);
    case FILL:
        error = rrmm_store_find(store, name, &block, &size);
        if (error == 0)
            fill(block, size, step.seed);
        return error;
    case RENAME:
        return rrmm_store_rename(store, name, name_of(step.other));
    case REMOVE:
        return rrmm_store_remove(store, name);
    case BATCH:
        return apply_batch(store, step);
    default:
        return rrmm_store_clear(store);
    }
}

/* A store may be found in one of two states while a step is under way. */
typedef struct {
    model_t before, after;
    int answer;
    bool may_lack_room;
} outlook_t;

static inline outlook_t certainly(const model_t *model)
{
    return (outlook_t){*model, *model, 0, false};
}

static inline outlook_t outlook_of(const model_t *model, step_t step)
{
    outlook_t outlook = certainly(model);
    outlook.answer = step_model(&outlook.after, step);
    outlook.may_lack_room = outlook.answer == 0 || step.verb == BATCH;
    if (step.verb == FILL)
        outlook.before.objects[step.name].in_flux = true;
    return outlook;
}

/* Brings the model up to date with the store's answer to a step. */
static inline void accept_answer(model_t *model, const outlook_t *outlook, int answer)
{
    if (answer == ENOSPC && outlook->may_lack_room)
        return;
    CHECK_EQ(answer, outlook->answer);
    *model = outlook->after;
}

static inline bool holds_object(rrmm_store_t *store, const char *name, const object_t *object)
{
    size_t size = 0;
    void *bytes = NULL;
    if (object->kind == 0)
        return rrmm_store_find(store, name, NULL, NULL) == ENOENT;
    if (object->kind == RRMM_STORE_BLOCK)
        return rrmm_store_find(store, name, &bytes, &size) == 0 && size == object->size &&
               (object->in_flux || is_filled(bytes, size, object->seed));
    bytes = new_image(object->size).bytes;
    const bool same = rrmm_store_get(store, name, bytes, object->size, &size) == 0 &&
                      size == object->size && is_filled(bytes, size, object->seed);
    free(bytes);
    return same;
}

static inline bool matches(rrmm_store_t *store, const model_t *model)
{
    size_t count = 0;
    for (size_t i = 0; i < NAMES; i++) {
        if (!holds_object(store, name_of(i), &model->objects[i]))
            return false;
        count += model->objects[i].kind != 0;
    }
    return stats_of(store).objects == count;
}

/* The state that a crash left, which must be the old or the new, with no block leaked. */
static inline const model_t *judge(rrmm_store_t *store, const outlook_t *outlook)
{
    OK(rrmm_store_check(store, NULL));
    if (matches(store, &outlook->before))
        return &outlook->before;
    CHECK(matches(store, &outlook->after));
    return &outlook->after;
}

static inline void expect_state(rrmm_store_t *store, const model_t *model)
{
    OK(rrmm_store_check(store, NULL));
    CHECK(matches(store, model));
}

/* Takes random steps on both. */
static inline void churn(rrmm_store_t *store, model_t *model, uint64_t *random, size_t steps,
                         size_t largest)
{
    while (steps-- > 0) {
        const step_t step = random_step(random, largest);
        const outlook_t outlook = outlook_of(model, step);
        accept_answer(model, &outlook, step_store(store, step));
    }
}

#endif
