/* The misuses that are caught outside checking mode, because that costs nothing. hardening.sh runs
 * this again under harden=1, which must see each at the very call, with no trim.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/misuse.h"

#include <rrmm/malloc.h>

static void trim_unless_hardened(void)
{
    if (getenv("RRMM_OPTIONS") == NULL)
        rrmm_trim();
}

static void free_twice_then_trim(char *block, size_t size)
{
    void *other = malloc(size);
    free(opaque_pointer(block));
    free(other);
    free(block); /* NOLINT(clang-analyzer-unix.Malloc): the misuse is meant */
    trim_unless_hardened();
}

static void free_then_trim(char *block, size_t size)
{
    just_free(block, size);
    trim_unless_hardened();
}

/* A neighbour stays, so that the span is still there to know the size. */
static char *small_block(size_t size)
{
    CHECK(malloc(size) != NULL);
    return malloc(size);
}

static void small_double_free(size_t size)
{
    check_stopped(free_twice, small_block(size), size, "double free", size);
    check_stopped(free_twice_then_trim, small_block(size), size, "double free", size);
}

static void allocate_afresh(int signal_number)
{
    (void)signal_number;
    /* NOLINTNEXTLINE(bugprone-signal-handler,cert-sig30-c): crash reporters do it all the same */
    free(malloc(5000));
}

static void free_twice_with_a_handler(char *block, size_t size)
{
    alarm(CASE_SECONDS / 10);
    signal(SIGABRT, allocate_afresh);
    free_twice_then_trim(block, size);
}

static void handler_of_the_abort_allocates(void)
{
    check_stopped(free_twice_with_a_handler, small_block(16), 16, "double free", 16);
}

static void large_double_free(void)
{
    check_stopped(free_twice, malloc(2 * MIB), 2 * MIB, "double free", 0);
    check_stopped(free_twice, malloc(64 * MIB), 64 * MIB, "invalid pointer", 0);
}

static void invalid_pointer(void)
{
    _Alignas(16) char on_stack[16] = "";
    char *medium = malloc(2 * MIB), *huge = malloc(64 * MIB);
    check_stopped(just_free, on_stack, 0, "invalid pointer", 0);
    check_stopped(just_free, medium + 16, 0, "invalid pointer", 0);
    check_stopped(just_free, huge + MIB, 0, "invalid pointer", 0);
    check_stopped(free_then_trim, small_block(64) + 16, 0, "invalid pointer", 0);
}

int main(void)
{
    CASE_WITH(small_double_free, 16);
    CASE_WITH(small_double_free, 256);
    CASE(handler_of_the_abort_allocates);
    CASE(large_double_free);
    CASE(invalid_pointer);
    return cases_status();
}
