/* Runs system calls in a traced thread. */
#include "cli/protect/tracee.h"

#include "os/proc.h"
#include "os/remote.h"
#include "os/userfault.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Not every C library has these. */
enum {
    GET_SIGNAL_MASK = 0x420A,
    SET_SIGNAL_MASK = 0x420B,
    GET_RSEQ_CONFIGURATION = 0x420F,
    EVENT_STOP = 128,
    CALL_STOP = SIGTRAP | 0x80
};

static long trace(long request, pid_t thread, uintptr_t address, uintptr_t data)
{
    return syscall(SYS_ptrace, request, thread, address, data);
}

/* False if the thread has ended. */
static bool await_stop(pid_t thread, int *event, int *signal)
{
    int status = 0;

    while (waitpid(thread, &status, __WALL) < 0 && errno == EINTR)
        continue;
    *event = status >> 16;
    *signal = WSTOPSIG(status);
    return WIFSTOPPED(status);
}

/* Signals that arrive before the stop are delivered. */
static bool await_event(pid_t thread, int wanted)
{
    int event, signal;

    while (await_stop(thread, &event, &signal)) {
        if (event == wanted)
            return true;
        if (wanted == EVENT_STOP) /* any stop consumes the pending interrupt */
            (void)trace(PTRACE_INTERRUPT, thread, 0, 0);
        (void)trace(event == EVENT_STOP && signal != SIGTRAP ? PTRACE_LISTEN : PTRACE_CONT, thread,
                    0, event == 0 ? (uintptr_t)signal : 0);
    }
    return false;
}

int rr_tracee_seize(pid_t thread)
{
    return trace(PTRACE_SEIZE, thread, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC) == 0 ? 0
                                                                                           : errno;
}

bool rr_tracee_await_exec(pid_t thread)
{
    return await_event(thread, PTRACE_EVENT_EXEC);
}

/* This kind of stop comes just before the kernel restarts an interrupted call. */
bool rr_tracee_stop(pid_t thread, bool is_stopped)
{
    return trace(PTRACE_INTERRUPT, thread, 0, 0) == 0 &&
           (!is_stopped || trace(PTRACE_CONT, thread, 0, 0) == 0) &&
           await_event(thread, EVENT_STOP);
}

/* Any executable bytes will do, even from the middle of another instruction. */
static uint64_t search_mapping(int memory, const rr_mapping_line_t *mapping)
{
    uint8_t page[4096];

    for (uintptr_t start = mapping->start; start < mapping->end; start += sizeof page) {
        const size_t size = rr_remote_read(memory, page, start, sizeof page);

        for (size_t at = 0; at + rr_call_instruction_size <= size; at += rr_call_alignment)
            if (memcmp(page + at, rr_call_instruction, rr_call_instruction_size) == 0)
                return start + at;
    }
    return 0;
}

/* The vDSO comes first, since no other thread will unmap it. */
static uint64_t find_call_instruction(const int fds[RR_FD_COUNT])
{
    uint64_t address = 0;

    for (int wants_vdso = 1; wants_vdso >= 0 && address == 0; wants_vdso--) {
        rr_proc_reader_t maps = {.fd = fds[RR_FD_MAPS]};
        rr_mapping_line_t mapping;
        char name[RR_MAPPING_NAME];

        while (address == 0 && rr_proc_mapping(&maps, &mapping, name))
            if (mapping.executable && (wants_vdso ? strcmp(name, "[vdso]") == 0 : *name == '/'))
                address = search_mapping(fds[RR_FD_MEMORY], &mapping);
    }
    return address;
}

/* The kernel aborts a restartable sequence that has been interrupted, but would lose track of it.
 */
static void abort_restartable_sequence(pid_t thread, int memory, uint64_t *next)
{
    uint64_t configuration[3] = {0}, area[2] = {0};
    struct {
        uint64_t flags, start, size, abort;
    } section = {0};

    if (trace(GET_RSEQ_CONFIGURATION, thread, sizeof configuration, (uintptr_t)configuration) > 0 &&
        rr_remote_read(memory, area, configuration[0], sizeof area) == sizeof area &&
        rr_remote_read(memory, &section, area[1], sizeof section) == sizeof section &&
        *next - section.start < section.size)
        *next = section.abort;
}

typedef struct {
    pid_t thread;
    uint64_t instruction;
    uint64_t held_signals; /* a bit for each that must be sent again */
    rr_registers_t saved;
} session_t;

/* A signal that the kernel raises here was caused by our call, and is dropped. */
static long make_call(session_t *session, long number, uint64_t argument)
{
    const pid_t thread = session->thread;
    int event, signal;
    siginfo_t info;

    if (!rr_registers_prepare_call(thread, &session->saved, session->instruction, number, argument))
        return -ESRCH;
    for (unsigned stops = 0; stops < 2;) { /* the call's start, and its end */
        if (trace(PTRACE_SYSCALL, thread, 0, 0) != 0 || !await_stop(thread, &event, &signal))
            return -ESRCH;
        if (signal == CALL_STOP)
            stops++;
        else if (event == 0 && signal != SIGSTOP &&
                 trace(PTRACE_GETSIGINFO, thread, 0, (uintptr_t)&info) == 0 && info.si_code > 0)
            return -EPERM;
        else if (event == 0)
            session->held_signals |= UINT64_C(1) << (signal - 1);
    }
    return rr_registers_result(thread);
}

static int take_userfaultfd(session_t *session, pid_t pid)
{
    const long theirs = make_call(session, SYS_userfaultfd, RR_UFFD_FLAGS);

    if (theirs < 0)
        return (int)theirs;
    int ours = rr_remote_descriptor((uint32_t)pid, (int)theirs);
    if (ours < 0 && session->thread != pid)
        ours = rr_remote_descriptor((uint32_t)session->thread, (int)theirs);
    (void)make_call(session, SYS_close, (uint64_t)theirs);

    const int error = ours < 0 ? -ours : rr_uffd_enable(ours);
    if (error != 0)
        rr_os_close(ours);
    return error == 0 ? ours : -error;
}

/* If the kernel raised a signal that is blocked, it would reset the program's handler. */
int rr_tracee_userfaultfd(pid_t pid, pid_t thread, const int fds[RR_FD_COUNT],
                          const rr_blocked_call_t *call)
{
    static session_t session;
    const uint64_t faults = 1U << (SIGSYS - 1) | 1U << (SIGSEGV - 1) | 1U << (SIGILL - 1);
    uint64_t mask = 0;

    session = (session_t){.thread = thread, .instruction = find_call_instruction(fds)};
    if (rr_call_instruction_size == 0 || session.instruction == 0 ||
        !rr_registers_save(thread, &session.saved))
        return -ENOEXEC;
    if (trace(GET_SIGNAL_MASK, thread, sizeof mask, (uintptr_t)&mask) != 0)
        return -errno;
    rr_registers_hide_interruption(&session.saved, call);
    abort_restartable_sequence(thread, fds[RR_FD_MEMORY],
                               rr_registers_next_instruction(&session.saved));

    const uint64_t all_but_faults = ~faults;
    (void)trace(SET_SIGNAL_MASK, thread, sizeof mask, (uintptr_t)&all_but_faults);
    const int fd = take_userfaultfd(&session, pid);
    if (rr_tracee_stop(thread, true)) {
        (void)rr_registers_restore(thread, &session.saved);
        (void)trace(SET_SIGNAL_MASK, thread, sizeof mask, (uintptr_t)&mask);
    }
    for (int signal = 1; signal <= 64; signal++)
        if ((session.held_signals >> (signal - 1) & 1) != 0)
            (void)syscall(SYS_tgkill, pid, thread, signal);
    return fd;
}

void rr_tracee_release(pid_t thread)
{
    (void)trace(PTRACE_DETACH, thread, 0, 0);
}
