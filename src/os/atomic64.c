/* The operations on a 64-bit word, for processors that cannot do them atomically. Freestanding. */
#define RR_ATOMIC64_DEFINITIONS
#include "os/atomic64.h"

uint64_t rr_atomic64_load(const volatile uint64_t *word, int order)
{
    (void)order;
    const uintptr_t entered = rr_atomic64_enter(word);
    const uint64_t value = *word;
    rr_atomic64_leave(entered);
    return value;
}

void rr_atomic64_store(volatile uint64_t *word, uint64_t value, int order)
{
    rr_atomic64_exchange(word, value, order);
}

bool rr_atomic64_compare_exchange(volatile uint64_t *word, uint64_t *expected, uint64_t value,
                                  int success, int failure)
{
    (void)success;
    (void)failure;
    const uint64_t wanted = *expected;
    const uintptr_t entered = rr_atomic64_enter(word);
    const uint64_t old = *word;
    if (old == wanted)
        *word = value;
    rr_atomic64_leave(entered);
    *expected = old;
    return old == wanted;
}

#define READ_MODIFY_WRITE(name, result)                                                            \
    uint64_t rr_atomic64_##name(volatile uint64_t *word, uint64_t value, int order)                \
    {                                                                                              \
        (void)order;                                                                               \
        const uintptr_t entered = rr_atomic64_enter(word);                                         \
        const uint64_t old = *word;                                                                \
        *word = (result);                                                                          \
        rr_atomic64_leave(entered);                                                                \
        return old;                                                                                \
    }

READ_MODIFY_WRITE(exchange, value)
READ_MODIFY_WRITE(fetch_add, old + value)
READ_MODIFY_WRITE(fetch_sub, old - value)
READ_MODIFY_WRITE(fetch_and, (old & value))
READ_MODIFY_WRITE(fetch_or, old | value)
READ_MODIFY_WRITE(fetch_xor, old ^ value)
