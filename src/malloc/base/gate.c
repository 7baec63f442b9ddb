/* Closes and opens the fork gate, and handles the calls that find it closed. */
#include "malloc/base/gate.h"

#include "os/wait.h"

enum {
    OPEN,
    DRAINING, /* closing or opening */
    CLOSED,
    PHASES = RR_GATE_PHASES
};

enum {
    TIMEOUT_US = 2000,
    /* After a timeout, a thread is refused without waiting this many times. So it soon releases any
     * lock that the fork is waiting for, but cannot run far ahead of a fork that is merely slow. */
    REFUSALS_AFTER_TIMEOUT = 255,
    /* A fork waits this long for another to end, so that overlapping forks do not starve calls. */
    FORK_TIMEOUT_US = 20000,
    LONG_TIMEOUT_US = 500000,
    DRAIN_SLEEP_US = 50
};

rr_fork_gate_t rr_gate;

static struct {
    _Atomic int32_t readers;
    _Atomic uint32_t threads;
    rr_lock_t lock; /* held while the gate closes or opens */
    unsigned forks;
} gate;

static RR_COLD void choose_shard(void)
{
    /* Relaxed: any shard will do. */
    const uint32_t thread = atomic_fetch_add_explicit(&gate.threads, 1, memory_order_relaxed);
    rr_tls.shard = (uint8_t)(1 + thread % RR_GATE_SHARDS);
}

static rr_gate_token_t try_to_enter(void)
{
    if (RR_UNLIKELY(!rr_gate_is_open()))
        return RR_GATE_REFUSED;
    if (rr_os_is_single_threaded() || RR_UNLIKELY(rr_tls.in_gate))
        return RR_GATE_UNCOUNTED;
    if (RR_UNLIKELY(rr_tls.shard == 0))
        choose_shard();
    rr_gate_count_in(rr_gate_own_counter());
    if (RR_LIKELY(rr_gate_is_open()))
        return RR_GATE_COUNTED;
    rr_gate_count_out(rr_gate_own_counter());
    return RR_GATE_REFUSED;
}

/* Whether the gate's state changed in that time. A signal may cut the wait short. */
static bool await_change(uint32_t seen, unsigned microseconds)
{
    rr_wait_on(&rr_gate.state, seen, microseconds * RR_MICROSECOND);
    /* Relaxed: the caller reads it again before it relies on it. */
    return atomic_load_explicit(&rr_gate.state, memory_order_relaxed) != seen;
}

/* Waits for the gate to open. The timeout starts again with each fork. */
static RR_COLD rr_gate_token_t wait_to_enter(void)
{
    if (rr_tls.in_gate)
        return rr_tls.lockless ? RR_GATE_REFUSED : RR_GATE_UNCOUNTED;
    rr_gate_token_t token = RR_GATE_REFUSED;
    while (rr_tls.forks == 0 && token == RR_GATE_REFUSED) {
        const uint32_t state = atomic_load(&rr_gate.state);
        const uint16_t fork = (uint16_t)(state / PHASES);
        if (state % PHASES != OPEN && rr_tls.timed_out_fork == fork && rr_tls.refusals_left != 0) {
            rr_tls.refusals_left--;
            break;
        }
        if (state % PHASES != OPEN && !await_change(state, TIMEOUT_US)) {
            rr_tls.timed_out_fork = fork;
            rr_tls.refusals_left = REFUSALS_AFTER_TIMEOUT;
            break;
        }
        token = try_to_enter();
    }
    return token;
}

rr_gate_token_t rr_gate_enter_slowly(void)
{
    const rr_gate_token_t token = try_to_enter();
    return RR_LIKELY(token != RR_GATE_REFUSED) ? token : wait_to_enter();
}

/* Waits until the gate is open, or its state has not changed for `timeout_us`. */
static void await_opening(unsigned timeout_us)
{
    for (uint32_t state;
         rr_tls.forks == 0 && (state = atomic_load(&rr_gate.state)) % PHASES != OPEN;)
        if (!await_change(state, timeout_us))
            break;
}

rr_gate_token_t rr_gate_enter_long_timeout(void)
{
    if (!rr_tls.in_gate)
        await_opening(LONG_TIMEOUT_US);
    return rr_gate_enter();
}

rr_gate_token_t rr_gate_enter_to_read(void)
{
    for (;; rr_wait_sleep(DRAIN_SLEEP_US * RR_MICROSECOND)) {
        const rr_gate_token_t token = try_to_enter();
        if (RR_LIKELY(token != RR_GATE_REFUSED))
            return token;
        if (rr_is_in_call()) /* it is in the gate, or is closing or opening it */
            return RR_GATE_UNCOUNTED;
        rr_gate_count_in(&gate.readers);
        if (atomic_load(&rr_gate.state) % PHASES == CLOSED) {
            rr_tls.lockless = true;
            return RR_GATE_READ_ONLY;
        }
        rr_gate_count_out(&gate.readers);
    }
}

void rr_gate_leave_as_reader(void)
{
    rr_tls.lockless = false;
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
        rr_wait_sleep(DRAIN_SLEEP_US * RR_MICROSECOND);
}

void rr_gate_close(void)
{
    await_opening(FORK_TIMEOUT_US);
    rr_malloc_lock(&gate.lock);
    rr_tls.forks++;
    if (gate.forks++ == 0) {
        set_phase(DRAINING);
        for (size_t i = 0; i < RR_GATE_SHARDS; i++)
            drain(&rr_gate.shards[i].calls);
        set_phase(CLOSED);
    }
    rr_malloc_unlock(&gate.lock);
}

void rr_gate_open(void (*resume)(void))
{
    rr_malloc_lock(&gate.lock);
    if (--gate.forks == 0) {
        set_phase(DRAINING);
        drain(&gate.readers);
        if (resume != NULL)
            resume();
        set_phase(OPEN);
        if (!rr_os_is_single_threaded())
            rr_wait_wake_all(&rr_gate.state);
    }
    rr_tls.forks--;
    rr_malloc_unlock(&gate.lock);
}

void rr_gate_reset_in_child(void)
{
    rr_lock_init(&gate.lock);
    gate.forks = rr_tls.forks;
    atomic_store(&gate.readers, 0);
    for (size_t i = 0; i < RR_GATE_SHARDS; i++)
        if (atomic_load(&rr_gate.shards[i].calls) != 0) /* avoids a copy-on-write fault */
            atomic_store(&rr_gate.shards[i].calls, 0);
}
