/* The gate that keeps calls out of the engines during a fork, so that the child gets them at rest.
 *
 *   OPEN --- a fork begins, and the calls inside drain ---> SHUT
 *        <-- the last fork ends, and the readers drain ----
 *
 * With the gate shut, fork goes on to other handlers and to libc's own locks, and any of them may
 * wait for a thread that is in malloc, or in another fork. So a fork holds no lock, and nothing
 * waits for the gate for long. In return, all that changes an engine must come through here. */
#ifndef RR_MALLOC_BASE_GATE_H
#define RR_MALLOC_BASE_GATE_H

#include "malloc/base/locks.h"
#include "os/single-threaded.h"

typedef enum {
    RR_GATE_REFUSED,
    RR_GATE_UNCOUNTED, /* needs no counting: the process has one thread, or the caller is inside */
    RR_GATE_COUNTED,   /* a fork must wait for it */
    RR_GATE_READ_ONLY  /* may look but not change, and takes no locks */
} rr_gate_token_t;

/* Private, down to rr_gate_is_open. A call counts itself and then reads the state; a fork sets the
 * state and then reads the counts. All four are sequentially consistent, so that one of the two
 * sees the other. */

enum {
    RR_GATE_PHASES = 4, /* of which 0 is open; the rest of the state counts openings */
    RR_GATE_SHARDS = 32 /* threads spread over them, so as not to share a cache line */
};

typedef struct {
    _Alignas(RR_CACHE_LINE) _Atomic uint32_t state;
    struct {
        _Alignas(RR_CACHE_LINE) _Atomic int32_t calls;
    } shards[RR_GATE_SHARDS];
} rr_fork_gate_t;

extern RR_HIDDEN rr_fork_gate_t rr_gate;

RR_COLD rr_gate_token_t rr_gate_enter_slowly(void);

RR_INLINE _Atomic int32_t *rr_gate_own_counter(void)
{
    return &rr_gate.shards[(size_t)rr_tls.shard - 1].calls;
}

/* `in_gate` is set first and cleared last, for a signal handler that forks. */
RR_INLINE void rr_gate_count_in(_Atomic int32_t *count)
{
    rr_tls.in_gate = true;
    atomic_signal_fence(memory_order_seq_cst);
    atomic_fetch_add(count, 1);
}

RR_INLINE void rr_gate_count_out(_Atomic int32_t *count)
{
    atomic_fetch_sub(count, 1);
    atomic_signal_fence(memory_order_seq_cst);
    rr_tls.in_gate = false;
}

RR_COLD void rr_gate_leave_as_reader(void);

RR_INLINE bool rr_gate_is_open(void)
{
    return atomic_load(&rr_gate.state) % RR_GATE_PHASES == 0;
}

/* Whether a call may do without entering and leaving. */
RR_INLINE bool rr_gate_can_skip(void)
{
    return rr_os_is_single_threaded() && RR_LIKELY(rr_gate_is_open());
}

/* Refuses if one fork keeps the gate shut for two milliseconds, and at once within a fork. */
RR_INLINE rr_gate_token_t rr_gate_enter(void)
{
    /* The first look keeps the counts still while a child clears them. */
    if (RR_LIKELY(rr_tls.shard != 0 && !rr_tls.in_gate && rr_gate_is_open())) {
        rr_gate_count_in(rr_gate_own_counter());
        if (RR_LIKELY(rr_gate_is_open()))
            return RR_GATE_COUNTED;
        rr_gate_count_out(rr_gate_own_counter());
    }
    return rr_gate_enter_slowly();
}

/* The same, but waits half a second. */
rr_gate_token_t rr_gate_enter_long_timeout(void);

/* For a call that changes nothing. It is never refused. */
rr_gate_token_t rr_gate_enter_to_read(void);

RR_INLINE void rr_gate_leave(rr_gate_token_t token)
{
    if (RR_LIKELY(token == RR_GATE_COUNTED))
        rr_gate_count_out(rr_gate_own_counter());
    else if (token == RR_GATE_READ_ONLY)
        rr_gate_leave_as_reader();
}

/* Forks may overlap. The first waits for the calls inside to drain. The last, which may be in
 * another thread, calls `resume`, unless that is NULL, before it lets any in. */
void rr_gate_close(void);
void rr_gate_open(void (*resume)(void));

/* Comes before rr_gate_open in the child, whose other threads are gone. */
void rr_gate_reset_in_child(void);

#endif
