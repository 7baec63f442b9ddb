/* Start-up, output and three string functions for Arm's MPS2 board with a Cortex-M3, as qemu has
 * it. A vendor's start-up code and C library would take the place of this file. */
#include "board.h"

#include <stdbool.h>

/* Semihosting: requests to the debugger, or to qemu. */
enum {
    SYS_WRITE0 = 0x04,
    SYS_EXIT = 0x18,
    APPLICATION_EXIT = 0x20026,
    RUN_TIME_ERROR = 0x20023
};

enum {
    STACK_PAINT = 0xA5,
    PAINT_MARGIN = 256 /* below the frame that paints */
};

/* From board.ld. */
extern uint8_t data_image[], data_start[], data_end[], bss_end[], stack_limit[], stack_top[];

static void ask_host(uintptr_t request, uintptr_t argument)
{
    __asm__ volatile("mov r0, %0\n\tmov r1, %1\n\tbkpt 0xab"
                     :
                     : "r"(request), "r"(argument)
                     : "r0", "r1", "memory");
}

void board_print(const char *text)
{
    ask_host(SYS_WRITE0, (uintptr_t)text);
}

void board_print_number(uint32_t number)
{
    char text[sizeof "4294967295"] = "";
    char *first = text + sizeof text - 1;
    do
        *--first = (char)('0' + number % 10);
    while ((number /= 10) != 0);
    board_print(first);
}

size_t board_stack_used(void)
{
    const uint8_t *deepest = stack_limit;
    while (*deepest == STACK_PAINT)
        deepest++;
    return (uintptr_t)stack_top - (uintptr_t)deepest;
}

static _Noreturn void stop(bool success)
{
    for (;;)
        ask_host(SYS_EXIT, success ? APPLICATION_EXIT : RUN_TIME_ERROR);
}

static void on_reset(void)
{
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(data_end, 0, (uintptr_t)bss_end - (uintptr_t)data_end);
    memset(stack_limit, STACK_PAINT, (uintptr_t)stack_top - (uintptr_t)stack_limit - PAINT_MARGIN);
    stop(main() == 0);
}

static void on_fault(void)
{
    board_print("the processor faulted\n");
    stop(false);
}

/* The other faults are off after a reset, and so become hard ones. */
static const struct {
    const void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, on_reset, on_fault, on_fault};

void *memcpy(void *restrict to, const void *restrict from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    return to;
}

void *memset(void *to, int byte, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)to)[i] = (uint8_t)byte;
    return to;
}

int memcmp(const void *one, const void *other, size_t size)
{
    const uint8_t *left = one, *right = other;
    for (size_t i = 0; i < size; i++)
        if (left[i] != right[i])
            return left[i] - right[i];
    return 0;
}
