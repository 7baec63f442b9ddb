/*
 * Evicts a cache line. Alone in its file, so that a test can put a model of
 * a stuck memory cell in its place.
 */
#include "ecc/cpu.h"

#if defined(__x86_64__)

void rr_cpu_flush(const void *address)
{
    __asm__ volatile("clflush (%0)\n\tmfence" : : "r"(address) : "memory");
}

#elif defined(__aarch64__)

void rr_cpu_flush(const void *address)
{
    __asm__ volatile("dc civac, %0\n\tdsb sy" : : "r"(address) : "memory");
}

#else

/* No such instruction is available in user mode: the next load may hit the cache. */
void rr_cpu_flush(const void *address)
{
    (void)address;
    atomic_thread_fence(memory_order_seq_cst);
}

#endif
