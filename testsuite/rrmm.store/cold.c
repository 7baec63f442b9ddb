/* A store that is not in the page cache: a get reads only the pages that it needs, and work on many
 * pages in a row does not wait for each one. */
#include "lib/files.h"

#include <sys/mman.h>
#include <sys/resource.h>

enum {
    SIZE = 32 * MIB,
    VALUES = 20000,
    VALUE = 900,
    LARGE = 2 * MIB,
    GETS = 40,
    PAGES_A_GET = 8
};

static size_t page;

static const char *name_of(size_t i)
{
    static char name[32];
    snprintf(name, sizeof name, "%07zu", i);
    return name;
}

static void make_store(void)
{
    const image_t bytes = new_image(LARGE);
    rrmm_store_t *store = must_create("store", SIZE, RRMM_STORE_NOSYNC);
    for (size_t i = 0; i < VALUES; i++)
        OK(rrmm_store_put(store, name_of(i), bytes.bytes, VALUE));
    OK(rrmm_store_put(store, "large", bytes.bytes, LARGE));
    OK(rrmm_store_alloc(store, "block", LARGE, &(void *){NULL}));
    OK(rrmm_store_close(store));
    free(bytes.bytes);
}

static uint8_t *map_file(void)
{
    const int fd = open("store", O_RDONLY);
    uint8_t *bytes = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, fd, 0);
    CHECK(bytes != MAP_FAILED && close(fd) == 0);
    return bytes;
}

static void drop_cache(void)
{
    const int fd = open("store", O_RDONLY);
    CHECK(fdatasync(fd) == 0 && posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) == 0);
    close(fd);
}

static struct rusage usage(void)
{
    struct rusage now;
    OK(getrusage(RUSAGE_SELF, &now));
    return now;
}

static long major_faults(void)
{
    return usage().ru_majflt;
}

/* The kernel counts a read when it starts, in units of 512 bytes. */
static size_t pages_read(void)
{
    return (size_t)usage().ru_inblock / (page / 512);
}

/* Whether a pass over these bytes waits for the disk at few of their pages. */
static bool is_read_ahead(const volatile uint8_t *bytes, size_t size)
{
    const long before = major_faults();
    for (size_t at = 0; at < size; at += page)
        (void)bytes[at];
    return (size_t)(major_faults() - before) <= size / page / 4;
}

static bool has_disk_with_readahead(void)
{
    drop_cache();
    const size_t before = pages_read();
    uint8_t *bytes = map_file();
    const bool reads_ahead = is_read_ahead(bytes, SIZE);
    OK(munmap(bytes, SIZE));
    return reads_ahead && pages_read() - before >= SIZE / page / 2;
}

static const unsigned ways[] = {0, RRMM_STORE_RDONLY, LIVE};

static rrmm_store_t *open_cold(unsigned flags)
{
    drop_cache();
    return must_open("store", flags);
}

static void get(rrmm_store_t *store, size_t i)
{
    OK(rrmm_store_get(store, name_of(i), (char[VALUE]){0}, VALUE, NULL));
}

/* Of the last quarter of the values. */
static void expect_small_reads(rrmm_store_t *store)
{
    uint64_t random = 1;
    get(store, VALUES - 1);
    const size_t before = pages_read();
    for (size_t i = 0; i < GETS; i++)
        get(store, VALUES - 1 - random_below(&random, VALUES / 4));
    CHECK_LE(pages_read(), before + (size_t)GETS * PAGES_A_GET);
}

static void a_get_reads_a_few_pages(void)
{
    for (size_t way = 0; way < sizeof ways / sizeof *ways; way++) {
        rrmm_store_t *store = open_cold(ways[way]);
        expect_small_reads(store);
        OK(rrmm_store_close(store));
    }
}

static void large_objects_are_read_ahead(void)
{
    const image_t bytes = new_image(LARGE);
    for (size_t way = 0; way < sizeof ways / sizeof *ways; way++) {
        void *block;
        rrmm_store_t *store = open_cold(ways[way]);
        const long before = major_faults();
        OK(rrmm_store_get(store, "large", bytes.bytes, LARGE, NULL));
        CHECK_LE(major_faults() - before, LARGE / page / 4 + PAGES_A_GET);
        expect_small_reads(store);
        OK(rrmm_store_find(store, "block", &block, NULL));
        CHECK(is_read_ahead(block, LARGE));
        OK(rrmm_store_close(store));
    }
    free(bytes.bytes);
}

static void a_run_of_values_is_read_ahead_until_it_ends(void)
{
    for (size_t way = 0; way < sizeof ways / sizeof *ways; way++) {
        rrmm_store_t *store = open_cold(ways[way]);
        const long before = major_faults();
        for (size_t i = 0; i < VALUES / 2; i++)
            get(store, i);
        CHECK_LE(major_faults() - before, (size_t)VALUES / 2 * VALUE / page / 4);
        expect_small_reads(store);
        OK(rrmm_store_close(store));
    }
}

static void a_check_reads_ahead(void)
{
    for (size_t way = 0; way < sizeof ways / sizeof *ways; way++) {
        rrmm_store_t *store = open_cold(ways[way]);
        const long before = major_faults();
        OK(rrmm_store_check(store, NULL));
        CHECK_LE(major_faults() - before, SIZE / page / 4);
        OK(rrmm_store_close(store));
    }
}

int main(void)
{
    if (is_emulated())
        skip_test("qemu does not pass advice on to the kernel");
    page = (size_t)sysconf(_SC_PAGESIZE);
    make_store();
    if (!has_disk_with_readahead())
        skip_test("the file system has no disk, or does not read ahead");
    RUN(a_get_reads_a_few_pages);
    RUN(large_objects_are_read_ahead);
    RUN(a_run_of_values_is_read_ahead_until_it_ends);
    RUN(a_check_reads_ahead);
    return unlink("store");
}
