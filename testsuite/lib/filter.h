/* Has the kernel refuse or forbid system calls, for the rest of the calling thread's life. The
 * constants are written out because musl ships no kernel headers. */
#ifndef TEST_FILTER_H
#define TEST_FILTER_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum {
    FILTER_KILL = 0, /* with SIGSYS */
    FILTER_REFUSE = 0x00050000 | EPERM,
    FILTER_ALLOW = 0x7FFF0000
};

/* False under qemu-user, and on a kernel without seccomp. */
static inline bool can_filter_system_calls(void)
{
    return prctl(PR_GET_SECCOMP, 0L, 0L, 0L, 0L) >= 0;
}

/* Does `action` to the call with this number, and `otherwise` to every other. */
static inline bool filter_system_calls(uint32_t number, uint32_t action, uint32_t otherwise)
{
    enum {
        LOAD = 0x20,
        JUMP_IF_EQUAL = 0x15,
        RETURN = 0x06,
        MODE_FILTER = 2
    };
    const struct instruction {
        uint16_t code;
        uint8_t if_true, if_false;
        uint32_t operand;
    } code[] = {{LOAD, 0, 0, 0},
                {JUMP_IF_EQUAL, 0, 1, number},
                {RETURN, 0, 0, action},
                {RETURN, 0, 0, otherwise}};
    const struct {
        unsigned short length;
        const struct instruction *code;
    } program = {sizeof code / sizeof code[0], code};
    return prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0 &&
           prctl(PR_SET_SECCOMP, (long)MODE_FILTER, &program, 0L, 0L) == 0;
}

#endif
