/* Prints the instruction counts of the heap's longest calls. */
#include "worst.h"

enum {
    FEW = 100,
    MANY = 100000,
    BAR = 350,
    RANDOM_CALLS = 200,
    ACTORS = 6
};

/* A search for a longer path than the built ones: a few blocks come and go, of sizes that span
 * three bitmap words, so that lists are forever filling and emptying. */
static void search(size_t others, long longest[CALL_FREE + 1])
{
    rrmm_heap_t *heap = make_stage(others);
    void *actors[ACTORS] = {NULL};
    uint64_t seed = 1;

    for (int i = 0; i < RANDOM_CALLS; i++) {
        void **actor = &actors[bench_random_below(&seed, ACTORS)];
        const size_t base = (size_t)SMALL << 3 * bench_random_below(&seed, 3);
        call_t call = {.which = *actor == NULL ? CALL_ALLOC : CALL_FREE,
                       .size = base + bench_random_below(&seed, SMALL / 16),
                       .ptr = *actor};
        const long steps = measure(heap, &call);
        if (steps > longest[call.which])
            longest[call.which] = steps;
        *actor = call.which == CALL_FREE ? NULL : call.ptr;
    }
    finish(heap, 0);
}

static void row(const char *name, long few, long many, bool has_bar)
{
    printf("| %s | %ld | %ld | %s: %s |\n", name, few, many,
           has_bar ? "the same, at most 350" : "the same",
           bench_verdict(few == many && (!has_bar || few <= BAR)));
}

static int print_table(void)
{
    long few[CALL_FREE + 1] = {0};
    long many[CALL_FREE + 1] = {0};

    puts("| instructions | among 100 blocks | among 100,000 | bar |\n| --- | --- | --- | --- |");
    row("`rrmm_heap_alloc`, built to be worst", worst_alloc(FEW, 0, 0), worst_alloc(MANY, 0, 0),
        true);
    row("`rrmm_heap_free`, built to be worst", worst_free(FEW, false), worst_free(MANY, false),
        true);
    search(FEW, few);
    search(MANY, many);
    row("`rrmm_heap_alloc`, longest in a random search", few[CALL_ALLOC], many[CALL_ALLOC], true);
    row("`rrmm_heap_free`, longest in a random search", few[CALL_FREE], many[CALL_FREE], true);
    row("`rrmm_heap_alloc_ex`, transient", worst_alloc(FEW, 0, RRMM_ALLOC_TRANSIENT),
        worst_alloc(MANY, 0, RRMM_ALLOC_TRANSIENT), true);
    row("`rrmm_heap_alloc_ex`, aligned", worst_alloc(FEW, WIDE_ALIGNMENT, 0),
        worst_alloc(MANY, WIDE_ALIGNMENT, 0), false);
    row("`rrmm_heap_free`, repairing its header", worst_free(FEW, true), worst_free(MANY, true),
        false);
    row("`rrmm_scrub`, a step of the search for a lost header", worst_search(FEW),
        worst_search(MANY), false);
    stage_flags = RRMM_HEAP_PRIORITY_INHERIT;
    row("`rrmm_heap_alloc`, with priority inheritance", worst_alloc(FEW, 0, 0),
        worst_alloc(MANY, 0, 0), false);
    row("`rrmm_heap_free`, with priority inheritance", worst_free(FEW, false),
        worst_free(MANY, false), false);
    return EXIT_SUCCESS;
}

int main(void)
{
    const int status = run_stepped(print_table);
    bench_require(status != NOT_TRACEABLE, "this system does not allow single-stepping");
    return status;
}
