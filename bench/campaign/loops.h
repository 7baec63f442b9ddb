/* One cycle of a small controller, written three ways, for steps.c to flip bits in. */
#ifndef CAMPAIGN_LOOPS_H
#define CAMPAIGN_LOOPS_H

#include <rrmm/state.h>
#include <stdbool.h>

enum {
    AXES = 16,
    KEPT_SIZE = 8192
};

struct controller {
    struct {
        int32_t setpoint, position, integral, cycles;
    } axes[AXES];
};

struct sensors {
    int16_t disturbance[AXES];
};

/* Each lies in pages of its own. */
struct places {
    uint8_t *kept; /* what outlives a crash, shared with children: a heap, or the plain state */
    struct controller *working;
    struct sensors *input;
};

struct loop {
    const char *name;
    /* Gives the bytes at the start of `kept` that are in use. */
    size_t (*set_up)(const struct controller *initial);
    int (*cycle)(void);
    /* The function in which flips start, and at whose return they end. */
    void (*entry)(void);
    /* Reads the state as a new process would, from a copy of `kept`; false if it is lost. */
    bool (*recover)(uint8_t *kept, struct controller *found);
    bool has_working_copy;
};

enum {
    PLAIN_LOOP,
    SAFE_LOOP,
    STATE_LOOP,
    LOOPS
};

extern struct places places;
extern const struct loop loops[LOOPS];

/* The step that all three run. */
rrmm_step_fn control;

#endif
