/* Real-time mode serves the whole family from one locked heap. The size fits under the usual limit
 * of 8 MiB on an ordinary user's locked memory.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 * test-env: RRMM_OPTIONS=realtime=6M
 * test-needs: . "$top_srcdir"/testsuite/rrmm.malloc/lib/script.sh && may_lock_kib 6400
 */
#include "lib/misuse.h"
#include "lib/model.h"

#include <malloc.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define HEAP_BYTES (6 * MIB)

static size_t fill_heap(void **chain, size_t size)
{
    size_t total = 0;
    void **block;
    for (errno = 0; (block = malloc(size)) != NULL; total += size) {
        *block = *chain;
        *chain = block;
    }
    CHECK_EQ(errno, ENOMEM);
    return total;
}

static void free_chain(void **chain)
{
    for (void **next; chain != NULL; chain = next) {
        next = *chain;
        free(chain);
    }
}

static void full_heap_gives_enomem(size_t size)
{
    for (int round = 0; round < 2; round++) {
        void *chain = NULL, *unset = NULL;
        const size_t total = fill_heap(&chain, size);
        CHECK(total >= HEAP_BYTES / 4 * 3 && total <= HEAP_BYTES);
        CHECK_REFUSED(calloc(1, size), ENOMEM);
        CHECK_REFUSED(realloc(opaque_pointer(chain), 3 * size), ENOMEM);
        CHECK_REFUSED(aligned_alloc(64, size), ENOMEM);
        CHECK_REFUSED(memalign(64, size), ENOMEM);
        CHECK_EQ(posix_memalign(&unset, 64, size), ENOMEM);
        free_chain(chain);
    }
    CHECK_REFUSED(malloc(HEAP_BYTES), ENOMEM);
    free(touched_block(HEAP_BYTES / 4 * 3));
}

static void use_whole_family(void)
{
    uint64_t random = 1;
    for (int i = 0; i < 300; i++) {
        const size_t size = random_size(&random, 19) + 1;
        void *blocks[] = {realloc(malloc(size), 2 * size), calloc(size, 1), strdup("text"),
                          memalign(4096, size), reallocarray(NULL, size, 1)};
        CHECK(all_bytes(blocks[1], size, 0));
        for (size_t j = 0; j < COUNT(blocks); j++) {
            CHECK(blocks[j] != NULL);
            touch(blocks[j], malloc_usable_size(blocks[j]), j);
        }
        for (size_t j = 0; j < COUNT(blocks); j++)
            free(blocks[j]);
    }
}

/* The kernel kills a process in strict mode at any system call but read, write and exit. */
static void makes_no_system_call(void)
{
    enum {
        SECCOMP_STRICT = 1
    };
    if (is_emulated() || prctl(PR_SET_SECCOMP, SECCOMP_STRICT) != 0)
        skip_test("no strict seccomp mode");
    use_whole_family();
    syscall(SYS_exit, EXIT_SUCCESS);
}

static void threads_share_the_heap(void)
{
    model.threads = 4;
    model.steps = 10000;
    model.size_bits = 20;
    model.large_share = 50;
    model.may_fail = true;
    model_seed(1);
    model_generation();
    model_generation();
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    CHECK_GE(stats.peak_bytes, MIB);
    /* Not model_finish: libc keeps blocks of its own here, for its threads and streams. */
    const size_t held = model_empty();
    CHECK(held != 0);
    CHECK_EQ(stats.live_bytes - live_bytes(), held);
    free(touched_block(HEAP_BYTES / 2));
}

static void child_has_a_heap_of_its_own(void)
{
    char *block = touched_block(100);
    const pid_t child = fork();
    if (child == 0) {
        void *chain = NULL;
        CHECK(is_emulated() || status_bytes("VmLck:") >= HEAP_BYTES);
        free(block);
        CHECK_GE(fill_heap(&chain, 100), HEAP_BYTES / 2);
        _exit(EXIT_SUCCESS);
    }
    CHECK(child_status(child) == 0 && touched(block, 100, 0));
    use_whole_family();
}

static void resize_after_free(char *block, size_t size)
{
    just_free(opaque_pointer(block), size);
    free(realloc(block, 2 * size)); /* NOLINT(clang-analyzer-unix.Malloc): the misuse is meant */
}

static void a_freed_block_is_named_as_one(void)
{
    check_stopped(free_twice, touched_block(100), 100, "double free", 0);
    check_stopped(resize_after_free, touched_block(100), 100, "double free", 0);
}

/* In this process, since a child has to copy each page that it writes. */
static void takes_no_page_fault(void)
{
    enum {
        CODE_AND_STACK_PAGES = 16
    };
    void *chain = NULL;
    free(touched_block(1));
    CHECK_GE(status_bytes("VmLck:"), HEAP_BYTES);
    const size_t before = page_faults();
    fill_heap(&chain, KIB);
    free_chain(chain);
    use_whole_family();
    CHECK_LE(page_faults() - before, CODE_AND_STACK_PAGES);
}

int main(void)
{
    RUN_IF(!is_emulated(), "the faults are qemu's", takes_no_page_fault);
    CASE_WITH(full_heap_gives_enomem, 200);
    CASE_WITH(full_heap_gives_enomem, 300 * KIB);
    CASE(makes_no_system_call);
    CASE(threads_share_the_heap);
    CASE(a_freed_block_is_named_as_one);
    CASE(child_has_a_heap_of_its_own);
    return cases_status();
}
