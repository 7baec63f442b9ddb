/* The registers of x86-64 and aarch64, in the order of NT_PRSTATUS. */
#include "cli/protect/registers.h"

#include <elf.h>
#include <errno.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>

enum {
    SET_OF_VECTORS = 0x405,      /* NT_ARM_SVE */
    RESTART_UNLESS_HANDLED = 514 /* the kernel's ERESTARTNOHAND */
};

#if defined(__x86_64__) && defined(__LP64__)
enum {
    IS_AARCH64 = 0,
    COUNT = 27,
    NUMBER = 10, /* rax */
    RESULT = 10,
    ARGUMENT = 14, /* rdi */
    NEXT = 16      /* rip */
};
const uint8_t rr_call_instruction[] = {0x0F, 0x05};
const size_t rr_call_instruction_size = 2, rr_call_alignment = 1;
#else
enum {
    IS_AARCH64 = 1,
    COUNT = 34,
    NUMBER = 8,
    RESULT = 0,
    ARGUMENT = 0,
    NEXT = 32
};
const uint8_t rr_call_instruction[] = {0x01, 0x00, 0x00, 0xD4};
#if defined(__aarch64__) && defined(__LP64__)
const size_t rr_call_instruction_size = 4, rr_call_alignment = 4;
#else
const size_t rr_call_instruction_size = 0, rr_call_alignment = 1;
#endif
#endif

enum {
    CALL_UNDER_WAY = 15 /* orig_rax, on x86-64 alone */
};

/* Gets or sets a register set. Returns the number of bytes transferred, or 0. */
static size_t transfer(bool sets, pid_t thread, uintptr_t set, const void *bytes, size_t size)
{
    struct iovec piece = {(void *)(uintptr_t)bytes, size};

    return ptrace(sets ? PTRACE_SETREGSET : PTRACE_GETREGSET, thread, (void *)set, &piece) == 0
               ? piece.iov_len
               : 0;
}

static bool transfer_general(bool sets, pid_t thread, const uint64_t *general)
{
    const size_t size = COUNT * sizeof *general;

    return transfer(sets, thread, NT_PRSTATUS, general, size) == size;
}

bool rr_registers_save(pid_t thread, rr_registers_t *saved)
{
    saved->vectors_size =
        IS_AARCH64 ? transfer(false, thread, SET_OF_VECTORS, saved->vectors, sizeof saved->vectors)
                   : 0;
    return transfer_general(false, thread, saved->general);
}

bool rr_registers_restore(pid_t thread, const rr_registers_t *saved)
{
    if (saved->vectors_size != 0)
        (void)transfer(true, thread, SET_OF_VECTORS, saved->vectors, saved->vectors_size);
    return transfer_general(true, thread, saved->general);
}

uint64_t *rr_registers_next_instruction(rr_registers_t *registers)
{
    return &registers->general[NEXT];
}

/* close and connect are not restarted: they have done or begun their work even when they return
 * EINTR. On aarch64 the result has overwritten the first argument. */
void rr_registers_hide_interruption(rr_registers_t *saved, const rr_blocked_call_t *call)
{
    uint64_t *const general = saved->general;
    const long number = (long)general[IS_AARCH64 ? NUMBER : CALL_UNDER_WAY];

    if (general[RESULT] != (uint64_t)-EINTR || number < 0 || number == SYS_close ||
        number == SYS_connect)
        return;
    if (!IS_AARCH64) {
        general[RESULT] = (uint64_t)-RESTART_UNLESS_HANDLED;
    } else if (number == call->number && general[NEXT] == call->next_instruction) {
        general[ARGUMENT] = call->first_argument;
        general[NEXT] -= rr_call_instruction_size;
    }
}

bool rr_registers_prepare_call(pid_t thread, const rr_registers_t *saved, uint64_t address,
                               long number, uint64_t argument)
{
    uint64_t general[RR_COUNT(saved->general)];

    memcpy(general, saved->general, sizeof general);
    if (!IS_AARCH64)
        general[CALL_UNDER_WAY] = UINT64_MAX; /* or the kernel would restart that call */
    general[NUMBER] = (uint64_t)number;
    general[ARGUMENT] = argument;
    general[NEXT] = address;
    return transfer_general(true, thread, general);
}

long rr_registers_result(pid_t thread)
{
    uint64_t general[COUNT] = {0};

    return transfer_general(false, thread, general) ? (long)general[RESULT] : -ESRCH;
}
