/* 64-bit atomics for processors that have none, such as Cortex-M, LEON and 32-bit PowerPC.
 *
 * There the compiler turns each operation into a call of its run-time library. The aliases below
 * send our calls, and nobody else's, to routines that do the work between rr_atomic64_enter and
 * rr_atomic64_leave. Such words are atomic within one process only. */
#ifndef RR_OS_ATOMIC64_H
#define RR_OS_ATOMIC64_H

#include <stdbool.h>
#include <stdint.h>

/* Excludes every other user of the word, for a few instructions. A port supplies these two; on a
 * single core they need only mask interrupts. */
uintptr_t rr_atomic64_enter(const volatile void *word);
void rr_atomic64_leave(uintptr_t entered);

/* Each is sequentially consistent, whatever the order asked for. */
uint64_t rr_atomic64_load(const volatile uint64_t *word, int order);
void rr_atomic64_store(volatile uint64_t *word, uint64_t value, int order);
uint64_t rr_atomic64_exchange(volatile uint64_t *word, uint64_t value, int order);
bool rr_atomic64_compare_exchange(volatile uint64_t *word, uint64_t *expected, uint64_t value,
                                  int success, int failure);
uint64_t rr_atomic64_fetch_add(volatile uint64_t *word, uint64_t value, int order);
uint64_t rr_atomic64_fetch_sub(volatile uint64_t *word, uint64_t value, int order);
uint64_t rr_atomic64_fetch_and(volatile uint64_t *word, uint64_t value, int order);
uint64_t rr_atomic64_fetch_or(volatile uint64_t *word, uint64_t value, int order);
uint64_t rr_atomic64_fetch_xor(volatile uint64_t *word, uint64_t value, int order);

#if __GCC_ATOMIC_LLONG_LOCK_FREE < 2 && !defined(RR_ATOMIC64_DEFINITIONS)
#define RR_ATOMIC64_ALIAS(name) __asm__(".set __atomic_" #name "_8, rr_atomic64_" #name)
RR_ATOMIC64_ALIAS(load);
RR_ATOMIC64_ALIAS(store);
RR_ATOMIC64_ALIAS(exchange);
RR_ATOMIC64_ALIAS(compare_exchange);
RR_ATOMIC64_ALIAS(fetch_add);
RR_ATOMIC64_ALIAS(fetch_sub);
RR_ATOMIC64_ALIAS(fetch_and);
RR_ATOMIC64_ALIAS(fetch_or);
RR_ATOMIC64_ALIAS(fetch_xor);
#endif

#endif
