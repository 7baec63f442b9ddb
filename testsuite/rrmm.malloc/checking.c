/* Checking mode stops each misuse with one line that names the fault, the address and the size.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 * test-env: RRMM_OPTIONS=check=1
 */
#include "lib/misuse.h"

#include <malloc.h>
#include <rrmm/malloc.h>

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the misuses are meant */

/* A string's terminator, the commonest byte to stray. */
static void poke(char *block, ptrdiff_t offset)
{
    ((volatile char *)opaque_pointer(block))[offset] = '\0';
}

static void overflow_then_free(char *block, size_t size)
{
    poke(block, (ptrdiff_t)size);
    free(block);
}

static void overflow_then_realloc(char *block, size_t size)
{
    poke(block, (ptrdiff_t)size);
    opaque_pointer(realloc(block, size + 1));
}

static void underflow_then_free(char *block, size_t size)
{
    poke(block, -1);
    just_free(block, size);
}

static void underflow_by_a_word(char *block, size_t size)
{
    memset((char *)opaque_pointer(block) - 8, 0, 8);
    just_free(block, size);
}

static void free_twice_with_others_between(char *block, size_t size)
{
    free(opaque_pointer(block));
    for (int i = 0; i < 3; i++)
        CHECK(malloc(size) != NULL);
    free(block);
}

static void *free_in_thread(void *block)
{
    free(block);
    return NULL;
}

static void free_in_two_threads(char *block, size_t size)
{
    in_dead_thread(free_in_thread, block);
    just_free(block, size);
}

static void realloc_after_free(char *block, size_t size)
{
    free(opaque_pointer(block));
    opaque_pointer(realloc(block, size + 1));
}

static void write_freed(char *block, size_t size)
{
    free(opaque_pointer(block));
    poke(block, (ptrdiff_t)size / 2);
}

static void write_freed_then_go_on(char *block, size_t size)
{
    write_freed(block, size);
    for (size_t total = 0; total < 256 * MIB; total += size + 256)
        free(malloc(size));
}

static void write_freed_then_exit(char *block, size_t size)
{
    write_freed(block, size);
    exit(EXIT_SUCCESS);
}

static void write_through_old_pointer(char *block, size_t size)
{
    if (realloc(opaque_pointer(block), 64 * size) != block)
        poke(block, 0);
    exit(EXIT_SUCCESS);
}

/* NOLINTEND(clang-analyzer-unix.Malloc) */

static void check_misuse(void (*misuse)(char *, size_t), size_t size, const char *fault)
{
    char *block = malloc(size);
    CHECK(block != NULL);
    check_stopped(misuse, block, size, fault, size);
    free(block);
}

static void overflow(size_t size)
{
    check_misuse(overflow_then_free, size, "overflow");
    check_misuse(overflow_then_realloc, size, "overflow");
    check_stopped(overflow_then_free, calloc(size, 1), size, "overflow", size);
    check_stopped(overflow_then_free, aligned_alloc(4096, size), size, "overflow", size);
    check_stopped(overflow_then_free, realloc(malloc(size + 9), size + 1), size + 1, "overflow",
                  size + 1);
}

static void underflow(size_t size)
{
    check_misuse(underflow_then_free, size, "underflow");
    check_misuse(underflow_by_a_word, size, "underflow");
    check_stopped(underflow_then_free, aligned_alloc(4096, size), size, "underflow", size);
}

static void double_free(size_t size)
{
    check_misuse(free_twice, size, "double free");
    check_misuse(free_twice_with_others_between, size, "double free");
    check_misuse(free_in_two_threads, size, "double free");
    check_misuse(realloc_after_free, size, "double free");
}

static void write_after_free(size_t size)
{
    check_misuse(write_freed_then_go_on, size, "write after free");
    check_misuse(write_freed_then_exit, size, "write after free");
}

static void write_after_realloc(void)
{
    check_misuse(write_through_old_pointer, 100, "write after free");
}

static void verify_sees_write_after_free(void)
{
    char *block = malloc(100);
    CHECK(block != NULL && rrmm_verify() == 0);
    write_freed(block, 100);
    CHECK_EQ(rrmm_verify(), EBADMSG);
}

static void foreign_pointers(void)
{
    static _Alignas(16) char in_data[64];
    _Alignas(16) char on_stack[64] = "";
    /* Nothing before this page can be read. */
    char *pages = mmap(NULL, 2 * page_size(), PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED && munmap(pages, page_size()) == 0);
    char *const foreign[] = {in_data + 32, on_stack + 32, pages + page_size(),
                             (char *)16,   (char *)1,     (char *)(UINTPTR_MAX - 15)};
    for (size_t i = 0; i < COUNT(foreign); i++)
        check_stopped(just_free, foreign[i], 0, "invalid pointer", 0);
}

static void pointer_into_a_block(size_t size)
{
    char *block = calloc(1, size);
    CHECK(block != NULL);
    check_stopped(just_free, block + 1, 0, "invalid pointer", 0);
    check_stopped(just_free, block + size / 2, 0, "invalid pointer", 0);
    free(block);
}

/* Otherwise a program that trusts the usable size would be stopped. */
static void usable_size_is_the_size_asked(size_t size)
{
    void *block = malloc(size);
    CHECK_EQ(malloc_usable_size(block), size);
    free(block);
}

/* Moving at every page would make a program that appends take quadratic time. */
static void appending_seldom_moves(void)
{
    char *block = NULL;
    for (size_t size = 256, moves = 0; size <= 8 * MIB; size += 256) {
        char *grown = realloc(block, size);
        CHECK(grown != NULL);
        moves += grown != block;
        CHECK_UNDER(moves, 300);
        block = grown;
    }
    free(block);
}

int main(void)
{
    static const size_t sizes[] = {1, 32, 1001, 100 * KIB, 3 * MIB};

    CASE_WITH(overflow, 0);
    CASE_WITH(double_free, 0);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        CASE_WITH(overflow, sizes[i]);
        CASE_WITH(underflow, sizes[i]);
        CASE_WITH(double_free, sizes[i]);
        CASE_WITH(write_after_free, sizes[i]);
        CASE_WITH(usable_size_is_the_size_asked, sizes[i]);
    }
    CASE(write_after_realloc);
    CASE(verify_sees_write_after_free);
    CASE(appending_seldom_moves);
    CASE(foreign_pointers);
    CASE_WITH(pointer_into_a_block, 256);
    CASE_WITH(pointer_into_a_block, 256 * KIB);
    return cases_status();
}
