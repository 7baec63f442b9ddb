/* Shuts and opens the gate of a fork, and deals with the calls that find it shut. */
#include "malloc/base/gate.h"

#include "os/wait.h"

enum {
    OPEN,
    MOVING, /* either way */
    SHUT,
    PHASES = RR_GATE_PHASES
};

enum {
    PATIENCE_US = 2000,
    /* A thread that has waited in vain is refused at once this many times, before it waits again.
     * So it soon gets to its unlock, yet cannot run far ahead of a fork that is merely slow. */
    QUICK_REFUSALS = 255,
    /* A fork waits this long for another to end, so that a stream of them lets calls through. */
    FORK_PATIENCE_US = 20000,
    LONG_PATIENCE_US = 500000,
    DRAIN_NAP_US = 50
};

rr_fork_gate_t rr_gate;

static struct {
    _Atomic int32_t readers;
    _Atomic uint32_t threads;
    rr_lock_t lock; /* held while the gate moves */
    unsigned forks;
} gate;

static RR_COLD void choose_lane(void)
{
    /* Relaxed: any lane will do. */
    const uint32_t thread = atomic_fetch_add_explicit(&gate.threads, 1, memory_order_relaxed);
    rr_self.lane = (uint8_t)(1 + thread % RR_GATE_LANES);
}

static rr_pass_t try_to_enter(void)
{
    if (RR_UNLIKELY(!rr_gate_is_open()))
        return RR_PASS_REFUSED;
    if (rr_os_is_single_threaded() || RR_UNLIKELY(rr_self.inside))
        return RR_PASS_ALONE;
    if (RR_UNLIKELY(rr_self.lane == 0))
        choose_lane();
    rr_gate_count_in(rr_gate_own_lane());
    if (RR_LIKELY(rr_gate_is_open()))
        return RR_PASS_SHARED;
    rr_gate_count_out(rr_gate_own_lane());
    return RR_PASS_REFUSED;
}

/* Whether the gate's state changed in that time. A signal may cut the wait short. */
static bool await_change(uint32_t seen, unsigned microseconds)
{
    rr_wait_on(&rr_gate.state, seen, microseconds * RR_MICROSECOND);
    /* Relaxed: the caller reads it again before it relies on it. */
    return atomic_load_explicit(&rr_gate.state, memory_order_relaxed) != seen;
}

/* Waits while one fork lasts, and starts afresh for each. */
static RR_COLD rr_pass_t wait_to_enter(void)
{
    if (rr_self.inside)
        return rr_self.lockless ? RR_PASS_REFUSED : RR_PASS_ALONE;
    rr_pass_t pass = RR_PASS_REFUSED;
    while (rr_self.forks == 0 && pass == RR_PASS_REFUSED) {
        const uint32_t state = atomic_load(&rr_gate.state);
        const uint16_t fork = (uint16_t)(state / PHASES);
        if (state % PHASES != OPEN && rr_self.slow_fork == fork && rr_self.quick_refusals != 0) {
            rr_self.quick_refusals--;
            break;
        }
        if (state % PHASES != OPEN && !await_change(state, PATIENCE_US)) {
            rr_self.slow_fork = fork;
            rr_self.quick_refusals = QUICK_REFUSALS;
            break;
        }
        pass = try_to_enter();
    }
    return pass;
}

rr_pass_t rr_gate_enter_slowly(void)
{
    const rr_pass_t pass = try_to_enter();
    return RR_LIKELY(pass != RR_PASS_REFUSED) ? pass : wait_to_enter();
}

/* Waits for as long as the gate keeps moving, and `patience_us` more. */
static void await_opening(unsigned patience_us)
{
    for (uint32_t state;
         rr_self.forks == 0 && (state = atomic_load(&rr_gate.state)) % PHASES != OPEN;)
        if (!await_change(state, patience_us))
            break;
}

rr_pass_t rr_gate_enter_patiently(void)
{
    if (!rr_self.inside)
        await_opening(LONG_PATIENCE_US);
    return rr_gate_enter();
}

rr_pass_t rr_gate_enter_to_read(void)
{
    for (;; rr_wait_sleep(DRAIN_NAP_US * RR_MICROSECOND)) {
        const rr_pass_t pass = try_to_enter();
        if (RR_LIKELY(pass != RR_PASS_REFUSED))
            return pass;
        if (rr_is_in_call()) /* it is inside already, or is itself moving the gate */
            return RR_PASS_ALONE;
        rr_gate_count_in(&gate.readers);
        if (atomic_load(&rr_gate.state) % PHASES == SHUT) {
            rr_self.lockless = true;
            return RR_PASS_READER;
        }
        rr_gate_count_out(&gate.readers);
    }
}

void rr_gate_leave_as_reader(void)
{
    rr_self.lockless = false;
    rr_gate_count_out(&gate.readers);
}

static void set_phase(uint32_t phase)
{
    const uint32_t openings = atomic_load(&rr_gate.state) / PHASES + (phase == OPEN);
    atomic_store(&rr_gate.state, openings * PHASES + phase);
}

static void drain(_Atomic int32_t *count)
{
    while (atomic_load(count) > 0)
        rr_wait_sleep(DRAIN_NAP_US * RR_MICROSECOND);
}

void rr_gate_shut(void)
{
    await_opening(FORK_PATIENCE_US);
    rr_hold(&gate.lock);
    rr_self.forks++;
    if (gate.forks++ == 0) {
        set_phase(MOVING);
        for (size_t i = 0; i < RR_GATE_LANES; i++)
            drain(&rr_gate.lanes[i].calls);
        set_phase(SHUT);
    }
    rr_drop(&gate.lock);
}

void rr_gate_open(void (*go_on)(void))
{
    rr_hold(&gate.lock);
    if (--gate.forks == 0) {
        set_phase(MOVING);
        drain(&gate.readers);
        if (go_on != NULL)
            go_on();
        set_phase(OPEN);
        if (!rr_os_is_single_threaded())
            rr_wait_wake_all(&rr_gate.state);
    }
    rr_self.forks--;
    rr_drop(&gate.lock);
}

void rr_gate_forget_others(void)
{
    rr_lock_init(&gate.lock);
    gate.forks = rr_self.forks;
    atomic_store(&gate.readers, 0);
    for (size_t i = 0; i < RR_GATE_LANES; i++)
        if (atomic_load(&rr_gate.lanes[i].calls) != 0) /* spares a copy of the page */
            atomic_store(&rr_gate.lanes[i].calls, 0);
}
