/* What C, POSIX and glibc promise of each call, at the edges.
 *
 * test-link: malloc
 * test-flags: -fno-builtin
 */
#include "lib/probe.h"

#include <malloc.h>

enum {
    MIN_ALIGNMENT = 16,
    MARK = 0x5a,
    ERRNO_MARK = 12345
};

static bool aligned(const void *block, size_t alignment)
{
    return (uintptr_t)opaque_pointer((void *)block) % alignment == 0;
}

static void every_small_size(void)
{
    enum {
        LARGEST = 1024,
        COPIES = 3
    };
    static unsigned char *blocks[LARGEST + 1][COPIES];
    for (size_t size = 0; size <= LARGEST; size++) {
        blocks[size][0] = malloc(size);
        blocks[size][1] = calloc(1, size);
        blocks[size][2] = realloc(NULL, size);
        for (size_t i = 0; i < COPIES; i++) {
            unsigned char *block = blocks[size][i];
            CHECK(block != NULL && aligned(block, MIN_ALIGNMENT));
            CHECK(malloc_usable_size(block) >= size);
            memset(block, (int)(size + i), malloc_usable_size(block));
        }
    }
    for (size_t size = 0; size <= LARGEST; size++)
        for (size_t i = 0; i < COPIES; i++) {
            unsigned char *block = blocks[size][i];
            CHECK(all_bytes(block, malloc_usable_size(block), (int)(size + i)));
            free(block);
        }
}

/* Size classes and tiers change at quarters of a power of two, if anywhere. */
static void sizes_around_each_boundary(void)
{
    for (size_t power = KIB; power <= 8 * MIB; power *= 2)
        for (size_t edge = power; edge < 2 * power; edge += power / 4) {
            void *blocks[3];
            for (size_t i = 0; i < COUNT(blocks); i++) {
                blocks[i] = malloc(edge - 1 + i);
                CHECK(blocks[i] != NULL && aligned(blocks[i], MIN_ALIGNMENT));
                CHECK(malloc_usable_size(blocks[i]) >= edge - 1 + i);
                touch(blocks[i], malloc_usable_size(blocks[i]), 2 * i);
            }
            for (size_t i = 0; i < COUNT(blocks); i++) {
                CHECK(touched(blocks[i], malloc_usable_size(blocks[i]), 2 * i));
                free(blocks[i]);
            }
        }
}

static void size_zero_and_null(void)
{
    void *blocks[] = {malloc(0),
                      malloc(0),
                      calloc(0, 8),
                      calloc(8, 0),
                      aligned_alloc(64, 0),
                      reallocarray(NULL, 0, 0)};
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK(blocks[i] != NULL);
        for (size_t j = 0; j < i; j++)
            CHECK(blocks[i] != blocks[j]);
    }
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
    free(opaque_pointer(NULL));
    CHECK(malloc_usable_size(NULL) == 0);
}

static void realloc_to_zero_frees(void)
{
    for (int i = 0; i < 1000; i++)
        CHECK(realloc(touched_block(128 * KIB), opaque(0)) == NULL);
    CHECK(reallocarray(malloc(8), opaque(0), 8) == NULL);
    size_t before = resident();
    for (int i = 0; i < 1000; i++)
        CHECK(realloc(touched_block(128 * KIB), opaque(0)) == NULL);
    CHECK_UNDER(growth(resident(), before), 32 * MIB);
}

static void impossible_sizes(size_t kept_size)
{
    const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4096, SIZE_MAX - 64 * MIB,
                            (size_t)PTRDIFF_MAX + 1};
    void *kept = malloc(kept_size);
    CHECK(kept != NULL);
    memset(kept, MARK, kept_size);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t size = opaque(sizes[i]);
        void *untouched = &size;
        CHECK_REFUSED(malloc(size), ENOMEM);
        CHECK_REFUSED(calloc(1, size), ENOMEM);
        CHECK_REFUSED(calloc(size, 2), ENOMEM);
        CHECK_REFUSED(calloc(size, size), ENOMEM);
        CHECK_REFUSED(realloc(opaque_pointer(kept), size), ENOMEM);
        CHECK_REFUSED(reallocarray(opaque_pointer(kept), 2, size), ENOMEM);
        CHECK_REFUSED(aligned_alloc(64 * KIB, size), ENOMEM);
        CHECK(posix_memalign(&untouched, 128 * MIB, size) == ENOMEM);
        CHECK(untouched == &size);
    }
    CHECK(all_bytes(kept, kept_size, MARK));
    free(kept);
}

static void wrong_alignments(void)
{
    const size_t wrong[] = {0, 1, 2, 3, 12, 24, 4097, SIZE_MAX};
    for (size_t i = 0; i < COUNT(wrong); i++) {
        void *untouched = &i;
        CHECK(posix_memalign(&untouched, opaque(wrong[i]), 8) == EINVAL);
        CHECK(untouched == &i);
    }
    CHECK(aligned_alloc(opaque(SIZE_MAX / 2 + 1), 8) == NULL);
}

static void alignments_up_to(size_t largest)
{
    for (size_t alignment = 1; alignment <= largest; alignment *= 2) {
        const size_t sizes[] = {0, 1, 100, 5000, 70 * KIB, 3 * MIB + 1};
        for (size_t i = 0; i < COUNT(sizes); i++) {
            void *block = aligned_alloc(alignment, sizes[i]);
            CHECK(block != NULL && aligned(block, alignment));
            CHECK(malloc_usable_size(block) >= sizes[i]);
            touch(block, malloc_usable_size(block), i);
            block = realloc(block, sizes[i] + 1);
            CHECK(block != NULL && (sizes[i] == 0 || *(char *)block == (char)(i | 1)));
            free(block);
        }
    }
}

/* The first block of a span is aligned by luck; its neighbours are not. */
static void aligned_neighbours(void)
{
    for (size_t alignment = sizeof(void *); alignment <= 128 * KIB; alignment *= 2)
        for (size_t size = 1; size < 5 * alignment; size += alignment / 2 + 3) {
            void *blocks[4];
            for (size_t i = 0; i < COUNT(blocks); i++) {
                CHECK(posix_memalign(&blocks[i], alignment, size) == 0);
                CHECK(aligned(blocks[i], alignment));
                touch(blocks[i], malloc_usable_size(blocks[i]), 2 * i);
            }
            for (size_t i = 0; i < COUNT(blocks); i++) {
                CHECK(touched(blocks[i], malloc_usable_size(blocks[i]), 2 * i));
                free(blocks[i]);
            }
        }
}

static void free_keeps_errno(void)
{
    for (size_t size = 1; size <= 32 * MIB; size *= 2) {
        void *block = touched_block(size);
        errno = ERRNO_MARK;
        free(block);
        CHECK(errno == ERRNO_MARK);
    }
}

static void calloc_clears_used_memory(void)
{
    for (size_t size = 1; size <= 8 * MIB; size = size * 3 + 1) {
        void *dirty = malloc(size);
        CHECK(dirty != NULL);
        memset(dirty, MARK, malloc_usable_size(dirty));
        free(dirty);
        /* The larger request may straddle used and fresh pages. */
        for (size_t more = 1; more <= 2; more++) {
            void *clean = calloc(more, size);
            CHECK(clean != NULL && all_bytes(clean, more * size, 0));
            memset(clean, MARK, more * size);
            free(clean);
        }
    }
}

/* Up through every tier and down again. */
static void realloc_keeps_contents(void)
{
    size_t size = 1;
    int mark = 1;
    unsigned char *block = calloc(1, size);
    CHECK(block != NULL);
    *block = (unsigned char)mark;
    for (bool rising = true; size > 0; rising = rising && size < 6 * MIB) {
        size_t next = rising ? size * 2 + 1 : size / 3;
        block = realloc(block, next);
        CHECK(next == 0 || (block != NULL && aligned(block, MIN_ALIGNMENT)));
        CHECK(all_bytes(block, next < size ? next : size, mark));
        size = next;
        if (size > 0)
            memset(block, ++mark, size);
    }
}

/* A program may use all of the usable size, and realloc must carry it over. */
static void realloc_keeps_usable_bytes(void)
{
    for (size_t size = 1; size <= 4 * MIB; size = size * 5 + 2) {
        void *block = malloc(size);
        CHECK(block != NULL);
        size_t usable = malloc_usable_size(block);
        memset(block, MARK, usable);
        block = realloc(block, 4 * usable);
        CHECK(block != NULL && all_bytes(block, usable, MARK));
        free(block);
    }
}

int main(void)
{
    CASE(every_small_size);
    CASE(sizes_around_each_boundary);
    CASE(size_zero_and_null);
    CASE(realloc_to_zero_frees);
    CASE_WITH(impossible_sizes, 100);
    CASE_WITH(impossible_sizes, 100 * KIB);
    CASE_WITH(impossible_sizes, 5 * MIB);
    CASE(wrong_alignments);
    /* settings.sh runs this on a real-time heap of 64 MiB too. */
    const char *options = getenv("RRMM_OPTIONS");
    /* An alignment takes as many free addresses in one piece, and a 32-bit process has few. */
    const size_t widest = sizeof(void *) < 8 ? 256 * MIB : GIB;
    CASE_WITH(alignments_up_to, options != NULL && strstr(options, "realtime") ? 16 * MIB : widest);
    CASE(aligned_neighbours);
    CASE(free_keeps_errno);
    CASE(calloc_clears_used_memory);
    CASE(realloc_keeps_contents);
    CASE(realloc_keeps_usable_bytes);
    return cases_status();
}
