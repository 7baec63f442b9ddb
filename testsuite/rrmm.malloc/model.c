/* The model test: with many threads, with large pages, and with each system call failing in turn.
 * `make check-sanitizers` runs it under ThreadSanitizer and UBSan.
 *
 * test-flags: @"$top_srcdir"/testsuite/rrmm.malloc/lib/kernel.flags
 */
#include "lib/model.h"
#include "lib/kernel.h"

enum {
    HUGE_BITS = 24
};

/* Which a short random run might not. */
static void visit_every_tier(void)
{
    static const size_t sizes[] = {100, 100 * KIB, 3 * MIB, 40 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        /* Large blocks are not filled: their pages would cost more than the rest of the test. */
        void *blocks[] = {rrmm_malloc(sizes[i]), rrmm_calloc(1, sizes[i]),
                          rrmm_aligned_alloc(sizes[i] > MIB ? 8 * MIB : 256, sizes[i])};
        for (size_t j = 0; j < COUNT(blocks); j++) {
            CHECK(blocks[j] != NULL || (model.may_fail && errno == ENOMEM));
            if (blocks[j] == NULL)
                continue;
            touch(blocks[j], 1, i);
            void *resized = rrmm_realloc(blocks[j], j == 0 ? sizes[i] / 2 : sizes[i] + 3 * MIB);
            CHECK(resized != NULL || (model.may_fail && errno == ENOMEM));
            blocks[j] = resized != NULL ? resized : blocks[j];
            CHECK(touched(blocks[j], 1, i));
        }
        for (size_t j = 0; j < COUNT(blocks); j++)
            rrmm_free(blocks[j]);
        rrmm_trim();
    }
}

static void run_model(uint64_t seed, size_t threads, size_t generations, size_t steps)
{
    model.threads = threads;
    model.steps = thorough() ? 10 * steps : steps;
    model.size_bits = HUGE_BITS;
    model.large_share = 64;
    model_seed(seed);
    visit_every_tier();
    while (generations-- > 0)
        model_generation();
    model_finish();
}

static void one_thread(size_t seed)
{
    run_model(seed, 1, 1, 20000);
}

static void many_threads(size_t seed)
{
    run_model(seed, 8, 3, 2500);
}

static void page_size_of(size_t size)
{
    if (size < page_size())
        skip_test("the real pages are larger");
    kernel.page = size;
    run_model(size, 3, 2, 2000);
    CHECK(kernel.calls[CALL_MMAP] > 0 && kernel.calls[CALL_MADVISE] > 0);
}

/* None of these calls is needed to get memory, so no allocation may fail. */
static void refuse(enum system_call kind)
{
    kernel.refused_kinds = 1U << kind;
    run_model(kind, 2, 2, 3000);
    CHECK(kernel.refusals > 0 || (kind == CALL_SBRK && !RR_ARENA_SBRK));
}

static void madvise_refused(void)
{
    refuse(CALL_MADVISE);
}

static void mremap_refused(void)
{
    refuse(CALL_MREMAP);
}

static void munmap_refused(void)
{
    refuse(CALL_MUNMAP);
}

static void break_cannot_grow(void)
{
    refuse(CALL_SBRK);
}

/* From the very first call of a process, and of a second thread; then with the kernel mended. */
static bool survives_failure(size_t first, size_t count)
{
    const pid_t child = fork();
    if (child == 0) {
        kernel.fail_from = first;
        kernel.fail_before = first + count;
        model.may_fail = true;
        visit_every_tier();
        work(&model.workers[0]);
        in_dead_thread(work, &model.workers[0]);
        kernel.fail_before = 0;
        model.may_fail = false;
        work(&model.workers[0]);
        model_finish();
        _exit(kernel.refusals > 0 ? EXIT_SUCCESS : EXIT_UNSUPPORTED);
    }
    const int status = child_status(child);
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_UNSUPPORTED)
        return false;
    if (status != 0)
        fprintf(stderr, "with %zu calls failing from number %zu\n", count, first);
    CHECK_EQ(status, 0);
    return true;
}

/* An allocator may try again, so a run of failures reaches what a single one does not. */
static void each_call_fails_in_turn(size_t run_length)
{
    model.threads = 1;
    model.steps = 60;
    model.size_bits = 16;
    model.large_share = 4;
    model_seed(1);
    size_t first = 0;
    while (survives_failure(first, run_length))
        first++;
    CHECK_GE(first, 10);
}

int main(void)
{
    static const size_t seeds[] = {1, 2, 3}, run_lengths[] = {2, 3, 5};

    CASE_AMONG(one_thread, 1, seeds);
    CASE_AMONG(many_threads, 2, seeds);
    CASE_WITH(page_size_of, 16 * KIB);
    CASE_WITH(page_size_of, 64 * KIB);
    CASE(madvise_refused);
    CASE(mremap_refused);
    CASE(munmap_refused);
    CASE(break_cannot_grow);
    CASE_AMONG(each_call_fails_in_turn, 1, run_lengths);
    CASE_WITH(each_call_fails_in_turn, 1000);
    return cases_status();
}
