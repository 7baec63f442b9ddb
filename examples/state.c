/* A 1 kHz controller on plain structs. It survives flipped bits, and resumes after being killed.
 *
 *     cc -pthread state.c $(pkg-config --cflags --libs rrmm)
 *     ./a.out [LAST_CYCLE]
 *
 * controller.ram stands for memory that outlives a reset. A second thread copies the state to
 * controller.store, for when that memory is lost too: remove the first file to see it. */
#include <rrmm.h>

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum {
    QUEUE_LENGTH = 8,
    CYCLES_A_RUN = 500,
    SECOND_NS = 1000 * 1000 * 1000,
    CYCLE_NS = SECOND_NS / 1000,
    CHECKPOINT_NS = SECOND_NS / 10,
    HEAP_SIZE = 64 * 1024,
    STORE_SIZE = 256 * 1024
};

/* Moves the set point by `rate` in each of `cycles` cycles. */
struct command {
    int32_t rate, cycles;
};

/* A command that is being carried out. A link is an offset into the state, and not a pointer,
 * because the state has another address in the next process. 0 ends the list. */
struct ramp {
    struct command command;
    uint32_t next;
};

/* All that must survive. */
struct controller {
    uint32_t cycle;
    int32_t setpoint, integral, drive;
    struct command queue[QUEUE_LENGTH];
    uint32_t queued, taken; /* how many commands ever were */
    uint32_t heap, ramps;   /* links */
    unsigned char arena[RRMM_HEAP_MIN_SIZE];
};

/* All that a step learns from outside. */
struct input {
    int32_t position;
    struct command command; /* of 0 cycles if there is none */
};

/* The step: no I/O, no clock, no variable outside the state. It runs twice for each commit. */

static void *follow(struct controller *state, uint32_t link)
{
    return (char *)state + link;
}

static uint32_t link_to(const struct controller *state, const void *place)
{
    return (uint32_t)((const char *)place - (const char *)state);
}

/* If the heap is full, the command stays in the queue. */
static void start_ramp(struct controller *state)
{
    struct ramp *ramp = rrmm_heap_alloc(follow(state, state->heap), sizeof *ramp);
    if (ramp == NULL)
        return;
    ramp->command = state->queue[state->taken++ % QUEUE_LENGTH];
    ramp->next = state->ramps;
    state->ramps = link_to(state, ramp);
}

static void run_ramps(struct controller *state)
{
    for (uint32_t *link = &state->ramps; *link != 0;) {
        struct ramp *ramp = follow(state, *link);
        state->setpoint += ramp->command.rate;
        if (--ramp->command.cycles > 0) {
            link = &ramp->next;
        } else {
            *link = ramp->next;
            rrmm_heap_free(follow(state, state->heap), ramp);
        }
    }
}

static int control(void *memory, const void *argument)
{
    struct controller *state = memory;
    const struct input *input = argument;

    if (state->heap == 0) {
        rrmm_heap_t *heap;
        if (rrmm_heap_init(&heap, state->arena, sizeof state->arena, RRMM_HEAP_SINGLE_THREAD) != 0)
            return EINVAL; /* commits nothing */
        state->heap = link_to(state, heap);
    }
    if (input->command.cycles > 0 && state->queued - state->taken < QUEUE_LENGTH)
        state->queue[state->queued++ % QUEUE_LENGTH] = input->command;
    if (state->queued != state->taken && state->cycle % 4 == 0)
        start_ramp(state);
    run_ramps(state);

    const int32_t error = state->setpoint - input->position;
    state->integral += error;
    state->drive = error / 4 + state->integral / 8;
    state->cycle++;
    return 0;
}

/* The program around it. */

/* The handle has to outlive the process too. */
static struct lasting {
    rrmm_state_t state;
    _Alignas(16) unsigned char buffer[HEAP_SIZE];
} * lasting;

static rrmm_heap_t *heap;
static rrmm_store_t *store;
static _Alignas(
    16) struct controller working; /* the same alignment in every process, for its heap */
static atomic_bool stopping;

/* A real controller would go to its fail-safe state here. */
static void require(int error, const char *what)
{
    if (error != 0) {
        fprintf(stderr, "cannot %s: %s\n", what, strerror(error));
        exit(EXIT_FAILURE);
    }
}

static void map_lasting_memory(void)
{
    const int file = open("controller.ram", O_RDWR | O_CREAT, 0600);
    require(file < 0 || ftruncate(file, sizeof *lasting) != 0 ? errno : 0, "open controller.ram");
    lasting = mmap(NULL, sizeof *lasting, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    require(lasting == MAP_FAILED ? errno : 0, "map controller.ram");
    close(file);
}

/* Takes the last commit, or else the last checkpoint, or else zeros; and says which. */
static const char *resume(void)
{
    if (rrmm_heap_attach(&heap, lasting->buffer, HEAP_SIZE, 0) == 0 &&
        rrmm_state_read(heap, lasting->state, 0, &working, sizeof working) == 0)
        return "resumed from memory";

    memset(&working, 0, sizeof working);
    const int error = rrmm_store_get(store, "controller", &working, sizeof working, NULL);
    require(error == ENOENT ? 0 : error, "read the checkpoint");
    require(rrmm_heap_init(&heap, lasting->buffer, HEAP_SIZE, 0), "make the heap");
    require(rrmm_state_create(heap, &working, sizeof working, &lasting->state), "make the state");
    return error == 0 ? "restored from the store" : "started";
}

/* The control loop never waits for this thread, however slow the disk is. */
static void *keep_checkpoints(void *unused)
{
    static struct controller copy;

    for (bool last = false; !last;) {
        nanosleep(&(struct timespec){.tv_nsec = CHECKPOINT_NS}, NULL);
        last = atomic_load(&stopping);
        require(rrmm_state_read(heap, lasting->state, 0, &copy, sizeof copy), "read the state");
        require(rrmm_store_put(store, "controller", &copy, sizeof copy), "save the checkpoint");
        require(rrmm_scrub(heap, SIZE_MAX), "scrub");
    }
    return unused;
}

/* Simulates sensors and a radio. */
static struct input sense(uint32_t cycle, int32_t drive)
{
    struct input input = {.position = drive / 2};
    if (cycle % 16 < 3)
        input.command = (struct command){(int32_t)(cycle % 7) - 3, (int32_t)(cycle % 50) + 1};
    return input;
}

/* Sleeps until an absolute time, so that the time that a step takes does not stretch the cycle. */
static void wait_for_next(struct timespec *tick)
{
    tick->tv_sec += (tick->tv_nsec + CYCLE_NS) / SECOND_NS;
    tick->tv_nsec = (tick->tv_nsec + CYCLE_NS) % SECOND_NS;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, tick, NULL);
}

int main(int argc, char **argv)
{
    char *end = NULL;
    unsigned long last_cycle = argc > 1 ? strtoul(argv[1], &end, 10) : 0;
    if (argc > 2 || (argc == 2 && (*end != '\0' || end == argv[1]))) {
        fprintf(stderr, "usage: %s [LAST_CYCLE]\n", argv[0]);
        return 2;
    }
    /* Open the store first: its lock keeps a second controller out. */
    require(rrmm_store_open(&store, "controller.store", STORE_SIZE, RRMM_STORE_CREATE),
            "open the store");
    map_lasting_memory();
    const char *how = resume();
    printf("%s at cycle %" PRIu32 "\n", how, working.cycle);
    fflush(stdout);

    pthread_t checkpoints;
    require(pthread_create(&checkpoints, NULL, keep_checkpoints, NULL), "start a thread");
    if (argc == 1)
        last_cycle = working.cycle + CYCLES_A_RUN;
    struct timespec tick;
    clock_gettime(CLOCK_MONOTONIC, &tick);
    while (working.cycle < last_cycle) {
        const struct input input = sense(working.cycle, working.drive);
        require(rrmm_state_step(heap, lasting->state, &working, control, &input, sizeof input, 0),
                "step");
        /* Only now is it safe to act: working.drive would go to the motor here. */
        wait_for_next(&tick);
    }
    atomic_store(&stopping, true);
    pthread_join(checkpoints, NULL);
    require(rrmm_store_close(store), "close the store");
    printf("cycle %" PRIu32 ": set point %" PRId32 ", drive %" PRId32 ", %" PRIu32 " commands\n",
           working.cycle, working.setpoint, working.drive, working.taken);
    return EXIT_SUCCESS;
}
