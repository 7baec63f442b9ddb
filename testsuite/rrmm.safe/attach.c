/* rrmm_heap_attach after a stop at every instruction of the calls on safe objects.  A child makes
 * the calls one instruction at a time, and the parent takes up a copy of each state of the heap.
 * test-timeout: 3600 */
#include "fixture.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

enum {
    HEAP_SIZE = 8192,
    LARGEST = 100,
    BYSTANDER = 50
};

enum call {
    NONE,
    ALLOC,
    WRITE,
    RESIZE,
    FREE
};

struct contents {
    size_t size;
    uint8_t bytes[LARGEST];
};

static struct world {
    _Alignas(RR_CACHE_LINE) uint8_t buffer[HEAP_SIZE];
    enum call call;
    rrmm_safe_t handle;
    struct contents before, after;
} * shared, seen, copy;

static rrmm_safe_t bystander;
static uint8_t bystander_model[BYSTANDER];
static size_t used_at_start;
static size_t kept, lost;

/* The state of the script, stored where the parent sees it before the call starts. */
static void announce(enum call call)
{
    atomic_signal_fence(memory_order_seq_cst);
    shared->call = call;
    atomic_signal_fence(memory_order_seq_cst);
}

static void settle(void)
{
    atomic_signal_fence(memory_order_seq_cst);
    shared->before = shared->after;
    announce(NONE);
}

static void write_bytes(rrmm_heap_t *heap, size_t offset, size_t length)
{
    static uint64_t seed;

    fill_randomly(&seed, shared->after.bytes + offset, length);
    announce(WRITE);
    CHECK_EQ(rrmm_safe_write(heap, shared->handle, offset, shared->after.bytes + offset, length),
             0);
    settle();
}

static void resize(rrmm_heap_t *heap, size_t size)
{
    memset(shared->after.bytes + shared->after.size, 0, LARGEST - shared->after.size);
    shared->after.size = size;
    announce(RESIZE);
    CHECK_EQ(rrmm_safe_resize(heap, &shared->handle, size), 0);
    settle();
}

static void make_calls(rrmm_heap_t *heap, rrmm_ecc_t ecc)
{
    shared->before = shared->after = (struct contents){.size = 16};
    announce(ALLOC);
    CHECK_EQ(rrmm_safe_alloc_ex(heap, 16, ecc, &shared->handle), 0);
    settle();
    write_bytes(heap, 0, 16);
    write_bytes(heap, 8, 8);
    write_bytes(heap, 3, 2);
    resize(heap, LARGEST); /* out of its hole */
    resize(heap, 1);
    write_bytes(heap, 0, 1);
    resize(heap, 2);
    announce(FREE);
    CHECK_EQ(rrmm_safe_free(heap, shared->handle), 0);
}

/* Each byte is old or new, or else the call that was cut short has lost it. */
static void judge_contents(rrmm_heap_t *heap)
{
    size_t size = 0;
    const int error = rrmm_safe_size(heap, copy.handle, &size);
    bool whole = error == 0;

    if (error == ESTALE && copy.call == FREE)
        return;
    CHECK(error == 0 || (error == EBADMSG && copy.call == RESIZE));
    CHECK(error != 0 || size == copy.before.size || size == copy.after.size);
    for (size_t i = 0; i < size; i++) {
        uint8_t byte;

        if (rrmm_safe_read(heap, copy.handle, i, &byte, 1) == 0) {
            CHECK(byte == copy.before.bytes[i] || byte == copy.after.bytes[i]);
        } else {
            CHECK(copy.call == WRITE || copy.call == RESIZE);
            CHECK(insides(heap, copy.handle).code_id != RR_SAFE_TMR);
            whole = false;
        }
    }
    *(whole ? &kept : &lost) += 1;
    CHECK(error != 0 || rrmm_safe_write(heap, copy.handle, 0, copy.after.bytes, size) == 0);
    CHECK_EQ(rrmm_safe_free(heap, copy.handle), 0);
}

static void judge_a_stop(unsigned flags)
{
    rrmm_heap_t *heap;

    copy = seen;
    CHECK_EQ(rrmm_heap_attach(&heap, copy.buffer, HEAP_SIZE, flags), 0);
    CHECK_EQ(rrmm_heap_check(heap), 0);
    CHECK(holds(heap, bystander, bystander_model, 0, BYSTANDER));
    if (copy.handle.bits != 0)
        judge_contents(heap);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);

    /* An object that is whole may not yet have reached the caller, or may just have left it. */
    const size_t stray = stats_of(heap).used - used_at_start;
    CHECK(stray == 0 || copy.call == ALLOC || copy.call == RESIZE);
    CHECK_LE(stray, 3 * LARGEST + 80);
}

static void stop_everywhere(rrmm_ecc_t ecc, unsigned flags)
{
    rrmm_heap_t *heap;
    int status;

    memset(shared, 0, sizeof *shared);
    CHECK_EQ(rrmm_heap_init(&heap, shared->buffer, HEAP_SIZE, flags), 0);

    void *const hole = rrmm_heap_alloc(heap, 104);
    bystander = new_object(heap, ecc, bystander_model, BYSTANDER);
    CHECK_EQ(rrmm_heap_free(heap, hole), 0);
    used_at_start = stats_of(heap).used;

    const pid_t child = fork();
    if (child == 0) {
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
            _exit(EXIT_UNSUPPORTED);
        raise(SIGSTOP);
        make_calls(heap, ecc);
        _exit(0);
    }
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        if (memcmp(seen.buffer, shared->buffer, HEAP_SIZE) != 0 ||
            seen.handle.bits != shared->handle.bits) {
            seen = *shared;
            judge_a_stop(flags);
        }
        CHECK_EQ(ptrace(PTRACE_SINGLESTEP, child, NULL, NULL), 0);
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_UNSUPPORTED)
        skip_test("no ptrace");
    CHECK_EQ(status, 0);
}

int main(void)
{
    static const unsigned flags[] = {0, RRMM_HEAP_SINGLE_THREAD, RRMM_HEAP_PRIORITY_INHERIT};

#if !defined(__x86_64__)
    skip_test("single steps may never get past this processor's atomic instructions");
#endif
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(shared != MAP_FAILED);
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        for (size_t i = 0; i < RR_COUNT(flags); i++)
            if (i == (ecc - RRMM_ECC_CRC) % RR_COUNT(flags) || getenv("THOROUGH") != NULL)
                stop_everywhere(ecc, flags[i]);
    printf("the object was whole after %zu stops, and lost in part or whole after %zu\n", kept,
           lost);
    CHECK_GE(kept, 400);
    return 0;
}
