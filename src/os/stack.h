/* What stack unwinding needs from the processor, the kernel and the dynamic loader. No call here
 * allocates or changes errno. */
#ifndef RR_OS_STACK_H
#define RR_OS_STACK_H

#include "os/compiler.h"

/* DWARF's numbers for the stack and frame pointers, and instructions that copy out the frame
 * pointer, the stack pointer and their own address. Clobbering the link register makes the compiler
 * save it first. */
#if defined __x86_64__ && defined __LP64__
#define RR_DWARF_SP       7
#define RR_DWARF_FP       6
#define RR_COPY_REGISTERS "mov %%rbp, %0; mov %%rsp, %1; lea 0(%%rip), %2"
#define RR_COPY_CLOBBERS  "memory"
#elif defined __aarch64__
#define RR_DWARF_SP       31
#define RR_DWARF_FP       29
#define RR_COPY_REGISTERS "mov %0, x29\n mov %1, sp\n adr %2, ."
#define RR_COPY_CLOBBERS  "memory", "x30"
#elif defined __powerpc__
#define RR_DWARF_SP       1
#define RR_DWARF_FP       31
#define RR_COPY_REGISTERS "mr %0, 31\n mr %1, 1\n bcl 20, 31, 1f\n 1: mflr %2"
#define RR_COPY_CLOBBERS  "memory", "lr"
#else
#define RR_DWARF_SP 0
#define RR_DWARF_FP 0
#endif

#define RR_OS_WALKS_STACKS (RR_DWARF_SP != 0)

enum {
    RR_MIN_PAGE_SIZE = 4096
};

typedef struct {
    uintptr_t fp, sp, pc;
} rr_frame_registers_t;

/* The registers of the function that this is inlined into. */
RR_INLINE rr_frame_registers_t rr_os_registers(void)
{
    rr_frame_registers_t now = {0};
#if RR_OS_WALKS_STACKS
    __asm__ volatile(RR_COPY_REGISTERS
                     : "=r"(now.fp), "=r"(now.sp), "=r"(now.pc)::RR_COPY_CLOBBERS);
#endif
    return now;
}

/* A saved return address, without its pointer authentication code. */
RR_INLINE uintptr_t rr_os_strip_pointer_auth(uintptr_t saved)
{
#ifdef __aarch64__
    /* XPACLRI, which older processors skip. */
    __asm__("mov x30, %0\n hint 7\n mov %0, x30" : "+r"(saved)::"x30");
#endif
    return saved;
}

/* A loaded program or library, or a part of one. */
typedef struct {
    uintptr_t start, end;
    const uint8_t *unwind_table; /* its .eh_frame_hdr, or NULL */
    const char *name;            /* as the loader was given it; empty for the program */
    uintptr_t bias;              /* added to the addresses in the file */
    uintptr_t first_page;        /* which normally holds the start of the file */
} rr_code_t;

/* Finds the loaded object that contains `pc`; false if there is none. It may take the loader's
 * lock, so the caller must hold no lock of its own. */
bool rr_os_find_code(uintptr_t pc, rr_code_t *code);

/* The address of the program's own ELF headers. */
uintptr_t rr_os_program_headers(void);

/* Whether the page at `address` can be read. One system call. */
bool rr_os_can_read(uintptr_t address);

#endif
