/* The controller's cycle on plain memory, on a safe object, and on a state. */
#include "loops.h"

#include "bench.h"

#include <rrmm/safe.h>
#include <string.h>

struct places places;

static rrmm_heap_t *heap;
static rrmm_safe_t object;
static rrmm_state_t state;

/* Called through this, it is neither inlined nor cloned. */
static rrmm_step_fn *volatile const step = control;

/* It keeps values on the stack and in vector registers, so that flips there can do harm. */
int control(void *memory, const void *input)
{
    struct controller *const controller = memory;
    const struct sensors *const sensors = input;
    int32_t errors[AXES];

    for (size_t i = 0; i < AXES; i++) {
        errors[i] =
            controller->axes[i].setpoint - controller->axes[i].position + sensors->disturbance[i];
        bench_keep(errors);
    }
    for (size_t i = 0; i < AXES; i++) {
        __auto_type axis = &controller->axes[i];

        axis->integral += errors[i];
        axis->position += (int32_t)(0.3 * errors[i] + 0.02 * axis->integral);
        axis->cycles++;
        bench_keep(axis);
    }
    return 0;
}

static size_t set_up_plain(const struct controller *initial)
{
    memcpy(places.kept, initial, sizeof *initial);
    return sizeof *initial;
}

static int cycle_plain(void)
{
    return step(places.kept, places.input);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the other loops attach to it */
static bool recover_plain(uint8_t *kept, struct controller *found)
{
    memcpy(found, kept, sizeof *found);
    return true;
}

static void make_heap(void)
{
    bench_require(rrmm_heap_init(&heap, places.kept, KEPT_SIZE, RRMM_HEAP_SINGLE_THREAD) == 0,
                  "cannot make the heap");
}

static size_t heap_in_use(void)
{
    rrmm_heap_stats_t stats;

    bench_require(rrmm_heap_stats(heap, &stats) == 0, "no statistics");
    return KEPT_SIZE - stats.capacity + stats.used;
}

static size_t set_up_safe(const struct controller *initial)
{
    make_heap();
    bench_require(rrmm_safe_alloc_ex(heap, sizeof *initial, RRMM_ECC_CRC, &object) == 0 &&
                      rrmm_safe_write(heap, object, 0, initial, sizeof *initial) == 0,
                  "cannot make the object");
    return heap_in_use();
}

static int cycle_safe(void)
{
    int error = rrmm_safe_read(heap, object, 0, places.working, sizeof *places.working);

    if (error == 0)
        error = step(places.working, places.input);
    if (error == 0)
        error = rrmm_safe_write(heap, object, 0, places.working, sizeof *places.working);
    return error;
}

static bool recover_safe(uint8_t *kept, struct controller *found)
{
    rrmm_heap_t *attached;

    return rrmm_heap_attach(&attached, kept, KEPT_SIZE, 0) == 0 &&
           rrmm_safe_read(attached, object, 0, found, sizeof *found) == 0;
}

static size_t set_up_state(const struct controller *initial)
{
    make_heap();
    bench_require(rrmm_state_create(heap, initial, sizeof *initial, &state) == 0,
                  "cannot make the state");
    return heap_in_use();
}

static int cycle_state(void)
{
    return rrmm_state_step(heap, state, places.working, step, places.input, sizeof *places.input,
                           0);
}

static bool recover_state(uint8_t *kept, struct controller *found)
{
    rrmm_heap_t *attached;

    return rrmm_heap_attach(&attached, kept, KEPT_SIZE, 0) == 0 &&
           rrmm_state_read(attached, state, 0, found, sizeof *found) == 0;
}

const struct loop loops[LOOPS] = {
    {"plain", set_up_plain, cycle_plain, (void (*)(void))control, recover_plain, false},
    {"safe object", set_up_safe, cycle_safe, (void (*)(void))cycle_safe, recover_safe, true},
    {"state", set_up_state, cycle_state, (void (*)(void))cycle_state, recover_state, true},
};
