/* The walk of the stack, through each kind of frame, against the compiler's return addresses.
 *
 * test-flags: -fomit-frame-pointer -fasynchronous-unwind-tables -Wl,--eh-frame-hdr
 */
#include "../rrmm.malloc/lib/probe.h"
#include "malloc/modes/profile/call-stack.h"
#include "os/stack.h"

#include <alloca.h>
#include <rrmm/malloc.h>
#include <signal.h>

/* Calls `next` from a frame that must show in the stack. */
#define PASS_THROUGH(next)                                                                         \
    do {                                                                                           \
        wanted[count++] = (uintptr_t)__builtin_return_address(0);                                  \
        next;                                                                                      \
        count--;                                                                                   \
    } while (0)

static uintptr_t wanted[200];
static volatile size_t count, walks;

/* Frames of libc may lie between ours. */
static RR_NOINLINE void walk(void)
{
    /* The second time, the rules come from the cache. */
    for (int round = 0; round < 2; round++) {
        rr_call_stack_t stack;
        rr_call_stack_capture(&stack);
        size_t left = count;
        for (size_t i = 0; i < stack.depth && left != 0; i++)
            left -= stack.frames[i] == wanted[left - 1];
        if (count < RR_STACK_FRAMES) {
            CHECK_EQ(left, 0);
        } else {
            CHECK_EQ(stack.depth, RR_STACK_FRAMES);
            CHECK_EQ(left, count + 2 - RR_STACK_FRAMES);
        }
    }
    walks++;
}

static RR_NOINLINE void nest(size_t depth)
{
    PASS_THROUGH(depth == 0 ? walk() : nest(depth - 1));
}

static RR_NOINLINE void of_varying_size(size_t size)
{
    memset(opaque_pointer(alloca(size)), 0xFF, size);
    PASS_THROUGH(nest(1));
}

static RR_NOINLINE void realigned(size_t size)
{
    _Alignas(256) char aligned[256];
    memset(opaque_pointer(aligned), 0xFF, sizeof aligned);
    memset(opaque_pointer(alloca(size)), 0xFF, size);
    PASS_THROUGH(of_varying_size(size));
}

static void unusual_frames(size_t size)
{
    PASS_THROUGH(realigned(size));
}

static int compare(const void *a, const void *b)
{
    PASS_THROUGH(nest(0));
    return *(const int *)a - *(const int *)b;
}

static void through_libc(void)
{
    int numbers[] = {3, 1, 2};
    PASS_THROUGH(qsort(numbers, COUNT(numbers), sizeof *numbers, compare));
    CHECK_GE(walks, 2);
}

static void handler(int number)
{
    (void)number;
    nest(1); /* NOLINT(bugprone-signal-handler): it is raised at a known place */
}

static void through_a_signal(size_t flags)
{
    static char other_stack[256 * KIB];
    CHECK(sigaltstack(&(stack_t){.ss_sp = other_stack, .ss_size = sizeof other_stack}, NULL) == 0);
    const struct sigaction action = {.sa_handler = handler, .sa_flags = flags ? SA_ONSTACK : 0};
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0);
    PASS_THROUGH(raise(SIGUSR1));
    CHECK_EQ(walks, 1);
}

static void *thread_body(void *unused)
{
    PASS_THROUGH(nest(3));
    return unused;
}

static void in_a_thread(void)
{
    in_dead_thread(thread_body, NULL);
    CHECK_EQ(walks, 1);
}

#ifdef __x86_64__
/* Its table puts its return address a gigabyte above the stack. */
void call_with_a_wrong_table(void (*function)(void));
__asm__(".text; call_with_a_wrong_table: .cfi_startproc; push %rax; .cfi_def_cfa_offset 1 << 30\n"
        "call *%rdi; pop %rax; ret; .cfi_endproc");

static void wrong_table(void)
{
    call_with_a_wrong_table(walk);
    CHECK_EQ(walks, 1);
}
#endif

int main(void)
{
    if (!RR_OS_WALKS_STACKS)
        skip_test("stacks cannot be read on this processor");
    rrmm_free(NULL); /* links the section of entries */
    CASE_WITH(nest, 5);
    CASE_WITH(nest, 150);
    CASE_WITH(unusual_frames, 100);
    CASE_WITH(unusual_frames, 500 * KIB);
    CASE(in_a_thread);
#ifdef __GLIBC__ /* musl is built without tables */
    CASE(through_libc);
#else
    (void)through_libc;
#endif
#if defined __GLIBC__ && defined __x86_64__ /* elsewhere a signal's frame may have none */
    CASE_WITH(through_a_signal, false);
    CASE_WITH(through_a_signal, true);
#else
    (void)through_a_signal;
#endif
#ifdef __x86_64__
    CASE(wrong_table);
#endif
    return cases_status();
}
