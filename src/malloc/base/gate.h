/* The fork gate keeps calls out of the engines during a fork, so that the child inherits them in a
 * consistent state. It works like a reader-writer lock with a timeout, where a fork is the writer.
 *
 *   OPEN --- a fork begins; calls in the gate finish ---> CLOSED
 *        <-- the last fork ends; read-only calls finish --
 *
 * With the gate closed, fork runs other handlers and takes libc's own locks, and any of them may
 * wait for a thread that is in malloc, or in another fork. So the allocator holds no lock across a
 * fork, and a call waits for the gate only until a timeout. Every call that changes an engine must
 * enter the gate, except the fast paths, which change only the thread's own cache. */
#ifndef RR_MALLOC_BASE_GATE_H
#define RR_MALLOC_BASE_GATE_H

#include "malloc/base/locks.h"
#include "os/single-threaded.h"

typedef enum {
    RR_GATE_REFUSED,
    RR_GATE_UNCOUNTED, /* the process has one thread, or the caller is in the gate already */
    RR_GATE_COUNTED,   /* a fork must wait for it */
    RR_GATE_READ_ONLY  /* must change nothing, and takes no locks */
} rr_gate_token_t;

/* Everything down to rr_gate_is_open is private. A call increments a counter and then reads the
 * state; a fork sets the state and then reads the counters. All four are sequentially consistent,
 * so that one of the two sees the other. */

enum {
    RR_GATE_PHASES = 4, /* state = openings * RR_GATE_PHASES + phase; phase 0 is open */
    RR_GATE_SHARDS = 32 /* counters, so that threads seldom share a cache line */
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

/* Whether a call may skip entering and leaving. */
RR_INLINE bool rr_gate_can_skip(void)
{
    return rr_os_is_single_threaded() && RR_LIKELY(rr_gate_is_open());
}

/* Returns RR_GATE_REFUSED if one fork keeps the gate closed for 2 ms, or at once if the calling
 * thread is forking. */
RR_INLINE rr_gate_token_t rr_gate_enter(void)
{
    /* Testing the state first leaves the counters unchanged while a fork's child resets them. */
    if (RR_LIKELY(rr_tls.shard != 0 && !rr_tls.in_gate && rr_gate_is_open())) {
        rr_gate_count_in(rr_gate_own_counter());
        if (RR_LIKELY(rr_gate_is_open()))
            return RR_GATE_COUNTED;
        rr_gate_count_out(rr_gate_own_counter());
    }
    return rr_gate_enter_slowly();
}

/* The same, with a timeout of 500 ms. */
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

/* Forks may overlap. The first to close the gate waits for the calls in it to finish. The last to
 * open it, which may be in another thread, first calls `resume` unless that is NULL. */
void rr_gate_close(void);
void rr_gate_open(void (*resume)(void));

/* Call it before rr_gate_open in the child of a fork, where the other threads are gone. */
void rr_gate_reset_in_child(void);

#endif
