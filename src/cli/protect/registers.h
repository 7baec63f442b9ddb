/* Access to a traced thread's registers, to make a system call in it. */
#ifndef RR_CLI_PROTECT_REGISTERS_H
#define RR_CLI_PROTECT_REGISTERS_H

#include "os/compiler.h"

#include <sys/types.h>

/* What /proc/TID/syscall said just before the thread was stopped. */
typedef struct {
    long number; /* negative if it was in no call */
    uint64_t first_argument, next_instruction;
} rr_blocked_call_t;

typedef struct {
    uint64_t general[34];
    /* A system call clears aarch64's SVE registers. */
    size_t vectors_size;
    _Alignas(16) uint8_t vectors[16384];
} rr_registers_t;

/* The system call instruction; its size is 0 on a processor that is not supported. */
extern const uint8_t rr_call_instruction[];
extern const size_t rr_call_instruction_size, rr_call_alignment;

/* False for a program of another word size. */
bool rr_registers_save(pid_t thread, rr_registers_t *saved);
bool rr_registers_restore(pid_t thread, const rr_registers_t *saved);

uint64_t *rr_registers_next_instruction(rr_registers_t *registers);

/* A stop makes some calls fail with EINTR, such as epoll_wait. This makes them restart instead. */
void rr_registers_hide_interruption(rr_registers_t *saved, const rr_blocked_call_t *call);

/* Sets the thread up to make a call through the instruction at `address`. */
bool rr_registers_prepare_call(pid_t thread, const rr_registers_t *saved, uint64_t address,
                               long number, uint64_t argument);

/* At the call's end: its result, or a negative errno value. */
long rr_registers_result(pid_t thread);

#endif
