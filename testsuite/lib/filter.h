/* Has the kernel refuse or forbid system calls, for the rest of the calling thread's life. The
 * constants are written out because musl ships no kernel headers. */
#ifndef TEST_FILTER_H
#define TEST_FILTER_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum {
    FILTER_KILL = 0, /* with SIGSYS */
    FILTER_REFUSE = 0x00050000 | EPERM,
    FILTER_ALLOW = 0x7FFF0000,
    FILTER_MOST_CALLS = 500
};

#define FILTER_KILL_PROCESS UINT32_C(0x80000000)

/* False under qemu-user, and on a kernel without seccomp. */
static inline bool can_filter_system_calls(void)
{
    return prctl(PR_GET_SECCOMP, 0L, 0L, 0L, 0L) >= 0;
}

/* Does `action` to the calls with these numbers, and `otherwise` to every other. */
static inline bool filter_listed_calls(const uint32_t *numbers, size_t count, uint32_t action,
                                       uint32_t otherwise)
{
    enum {
        LOAD = 0x20,
        JUMP_IF_EQUAL = 0x15,
        RETURN = 0x06,
        MODE_FILTER = 2
    };
    struct instruction {
        uint16_t code;
        uint8_t if_true, if_false;
        uint32_t operand;
    } code[2 * FILTER_MOST_CALLS + 2] = {{LOAD, 0, 0, 0}};
    unsigned short length = 1;
    for (size_t i = 0; i < count; i++) {
        code[length++] = (struct instruction){JUMP_IF_EQUAL, 0, 1, numbers[i]};
        code[length++] = (struct instruction){RETURN, 0, 0, action};
    }
    code[length++] = (struct instruction){RETURN, 0, 0, otherwise};
    const struct {
        unsigned short length;
        const struct instruction *code;
    } program = {length, code};
    return prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0 &&
           prctl(PR_SET_SECCOMP, (long)MODE_FILTER, &program, 0L, 0L) == 0;
}

static inline bool filter_system_calls(uint32_t number, uint32_t action, uint32_t otherwise)
{
    return filter_listed_calls(&number, 1, action, otherwise);
}

#endif
