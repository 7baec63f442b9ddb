/* Every standard C name is ours: each call shows in rrmm's statistics. Run by linking.sh. */
#include "../lib/probe.h"

#include <malloc.h>
#include <rrmm/malloc.h>

/* Weak where the C library may lack the name, since the drop-in library may come by preloading. */
#pragma weak rrmm_stats
#pragma weak rrmm_usable_size
__attribute__((weak)) void cfree(void *block);
__attribute__((weak)) void free_sized(void *block, size_t size);
__attribute__((weak)) void free_aligned_sized(void *block, size_t alignment, size_t size);

#ifndef __GLIBC__
__attribute__((weak)) void *pvalloc(size_t size);
__attribute__((weak)) int malloc_trim(size_t pad);
__attribute__((weak)) int mallopt(int parameter, int value);
__attribute__((weak)) void malloc_stats(void);
__attribute__((weak)) int malloc_info(int options, FILE *stream);
#define M_TRIM_THRESHOLD (-1)
#endif

#define MALLINFO_FIELDS                                                                            \
    arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost
#ifndef HAVE_STRUCT_MALLINFO
struct mallinfo {
    int MALLINFO_FIELDS;
};
__attribute__((weak)) struct mallinfo mallinfo(void);
#endif
#ifndef HAVE_STRUCT_MALLINFO2
struct mallinfo2 {
    size_t MALLINFO_FIELDS;
};
__attribute__((weak)) struct mallinfo2 mallinfo2(void);
#endif

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

static size_t live_bytes(void)
{
    rrmm_stats_t stats;
    CHECK(rrmm_stats != NULL && rrmm_stats(&stats) == 0);
    return stats.live_bytes;
}

static size_t baseline;

/* Checks that the block is the one new block in rrmm's heap. */
static void *ours(void *block, size_t alignment, size_t size)
{
    CHECK(block != NULL && (uintptr_t)opaque_pointer(block) % alignment == 0);
    CHECK_GE(malloc_usable_size(block), size);
    CHECK_EQ(malloc_usable_size(block), rrmm_usable_size(block));
    CHECK_EQ(live_bytes() - baseline, malloc_usable_size(block));
    return block;
}

static void allocating_and_freeing(void)
{
    void *block;
    free(ours(malloc(100), 16, 100));
    free(ours(calloc(10, 10), 16, 100));
    free(ours(realloc(malloc(1), 100), 16, 100));
    free(ours(reallocarray(NULL, 10, 10), 16, 100));
    free(ours(aligned_alloc(256, 100), 256, 100));
    free(ours(memalign(256, 100), 256, 100));
    free(ours(memalign(opaque(48), 100), 64, 100)); /* glibc rounds the alignment up */
    free(ours(valloc(100), page_size(), 100));
    free(ours(pvalloc(page_size() + 1), page_size(), 2 * page_size()));
    CHECK_REFUSED(pvalloc(opaque(SIZE_MAX - 1)), ENOMEM);
    CHECK_EQ(posix_memalign(&block, 256, 100), 0);
    free(ours(block, 256, 100));
    cfree(ours(malloc(100), 16, 100));
    free_sized(ours(malloc(100), 16, 100), 100);
    free_aligned_sized(ours(aligned_alloc(256, 512), 256, 512), 256, 512);
    free_sized(NULL, 0);
    CHECK_EQ(live_bytes(), baseline);
}

static void libc_allocates_from_us(void)
{
    char *text;
    free(ours(strdup("text"), 16, 5));
    free(ours(strndup("text", 2), 16, 3));
    CHECK_EQ(asprintf(&text, "%200d", 1), 200);
    free(ours(text, 16, 201));
}

static void inquiries(void)
{
    const size_t before = mallinfo2().uordblks + mallinfo2().hblkhd;
    struct blocks set = blocks_make(2 * MIB, KIB);
    const struct mallinfo2 info = mallinfo2();
    CHECK_EQ(info.uordblks + info.hblkhd - before, live_bytes() - baseline);
    CHECK_GE(info.arena, info.uordblks);
    CHECK_EQ(mallinfo().uordblks, info.uordblks);
    blocks_free(&set);
    CHECK_EQ(malloc_trim(0), 1);
    CHECK_EQ(malloc_trim(0), 0);
    CHECK_EQ(mallopt(M_TRIM_THRESHOLD, 1 << 20), 1);
}

static void reports(void)
{
    char text[4096] = "";
    int ends[2];
    const int saved = dup(STDERR_FILENO);
    CHECK(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) == STDERR_FILENO);
    malloc_stats();
    const int result = malloc_info(0, stderr);
    dup2(saved, STDERR_FILENO);
    CHECK(result == 0 && read(ends[0], text, sizeof text - 1) > 0);
    CHECK(strncmp(text, "rrmm ", 5) == 0 && strstr(text, "</malloc>\n") != NULL);
    CHECK(malloc_info(1, stderr) == -1 && errno == EINVAL);
}

int main(void)
{
    baseline = live_bytes();
    allocating_and_freeing();
    libc_allocates_from_us();
    inquiries();
    reports();
    return EXIT_SUCCESS;
}
