/* rrmm_seal_write: among flips, beside other threads, on read-only memory, and cut short.
 * test-link: shared
 * test-flags: -I"$top_srcdir"/bench/lib */
#include "check.h"
#include "filter.h"
#include "single-step.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <rrmm.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum {
    SECTOR = 512,
    PAGE = 4096,
    GROUP = 64 << 10,
    MOST = 3 * GROUP,
    HEAP_SIZE = 96 << 10
};

static uint64_t seed = 1;
static _Alignas(PAGE) uint8_t buffer[HEAP_SIZE], copy[HEAP_SIZE], last_seen[HEAP_SIZE];
static uint8_t memory[MOST + PAGE], model[MOST];
static uint8_t *data;
static size_t size;
static rrmm_heap_t *heap;
static rrmm_seal_t seal;

static rrmm_heap_stats_t stats(void)
{
    rrmm_heap_stats_t now;

    CHECK_EQ(rrmm_heap_stats(heap, &now), 0);
    return now;
}

static void randomise(uint8_t *bytes, size_t count)
{
    while (count > 0)
        bytes[--count] = (uint8_t)next_random(&seed);
}

/* With NULL, the data is a block of the heap. */
static void seal_at(uint8_t *start, size_t bytes)
{
    rrmm_heap_destroy(heap);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    data = start != NULL ? start : rrmm_heap_alloc(heap, bytes);
    size = bytes;
    CHECK(data != NULL);
    memcpy(model, data, size < MOST ? size : MOST);
    CHECK_EQ(rrmm_seal(heap, data, size, &seal), 0);
}

static int write_anew(size_t offset, size_t length)
{
    randomise(model + offset, length);
    return rrmm_seal_write(heap, seal, data + offset, model + offset, length);
}

/* Half of the writes fall near the end, where two groups may overlap. */
static size_t random_offset(void)
{
    const size_t span = next_random(&seed) % 2 == 0 && size > 6000 ? 6000 : size;

    return size - 1 - random_below(&seed, span);
}

static void check_model(void)
{
    CHECK(memcmp(data, model, size) == 0);
}

static void the_check_data_follows_any_write(void)
{
    static const size_t sizes[] = {1,         SECTOR - 1,   4609,         GROUP,
                                   GROUP + 1, GROUP + 4607, GROUP + 4608, 2 * GROUP + 700};

    randomise(memory, sizeof memory);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        seal_at(memory + random_below(&seed, PAGE), sizes[i]);
        CHECK_EQ(write_anew(0, size), 0);
        for (int round = 0; round < 100; round++) {
            const size_t offset = random_offset(), room = size - offset;

            CHECK_EQ(write_anew(offset, random_below(&seed, room < 1500 ? room + 1 : 1500)), 0);
        }
        check_model();
        CHECK_EQ(rrmm_seal_check(heap, seal), 0);
        CHECK_EQ(stats().corrected, 0);

        /* Only the right parity and digests can bring these back. */
        for (size_t at = 0; at < size; at += PAGE) {
            randomise(data + at, size - at < PAGE ? size - at : PAGE);
            CHECK_EQ(rrmm_seal_check(heap, seal), 0);
            check_model();
        }
    }
}

static void a_flip_in_the_data_is_never_sealed_in(void)
{
    seal_at(memory + 5, GROUP + 700);
    for (uint64_t round = 1; round <= 400; round++) {
        /* In the new bytes, beside them, or in the next sector of their stripe. */
        const size_t offset = random_offset(), length = size - offset < 8 ? 1 : 8;
        const size_t distance = round % 3 == 0 ? 0 : round % 3 == 1 ? 20 : 9 * SECTOR;

        data[(offset + distance) % size] ^= 0x10;
        CHECK_EQ(write_anew(offset, length), 0);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        check_model();
        CHECK_EQ(stats().corrected, round);
    }
    randomise(data + 1000, PAGE);
    CHECK_EQ(write_anew(2000, 8), 0);
    CHECK_EQ(rrmm_seal_check(heap, seal), 0);
    check_model();
}

static void a_flip_in_the_check_data_is_never_sealed_in(void)
{
    seal_at(NULL, 600);

    /* The seal's block follows that of the data. */
    for (uint8_t *byte = data + size; byte < data + stats().used; byte++) {
        *byte ^= 4;
        CHECK_EQ(write_anew(500, 30), 0);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        check_model();
        randomise(data, size);
        CHECK_EQ(rrmm_seal_check(heap, seal), 0);
        check_model();
    }
}

static void damage_beyond_repair_refuses_the_whole_write(void)
{
    static const uint8_t zeros[2 * SECTOR];

    seal_at(memory, GROUP);
    randomise(data + PAGE, 3 * PAGE);
    memcpy(model, data, size);
    CHECK_EQ(rrmm_seal_write(heap, seal, data + PAGE - SECTOR, zeros, sizeof zeros), EBADMSG);
    CHECK_GE(stats().uncorrectable, 1);
    check_model();

    /* A sound sector of a lost stripe can be written, and the loss is not hidden by that. */
    CHECK_EQ(write_anew(0, PAGE), 0);
    CHECK_EQ(rrmm_seal_check(heap, seal), EBADMSG);
    check_model();
}

static void bad_requests_change_nothing(void)
{
    static const uint8_t zeros[2];

    seal_at(memory + 1, 100);
    CHECK_EQ(rrmm_seal_write(NULL, seal, data, zeros, 1), EINVAL);
    CHECK_EQ(rrmm_seal_write(heap, (rrmm_seal_t){0}, data, zeros, 1), EINVAL);
    CHECK_EQ(rrmm_seal_write(heap, seal, data, NULL, 1), EINVAL);
    CHECK_EQ(rrmm_seal_write(heap, seal, data, data + 1, 2), EINVAL);
    CHECK_EQ(rrmm_seal_write(heap, seal, data + 1, data, 2), EINVAL);
    CHECK_EQ(rrmm_seal_write(heap, seal, NULL, zeros, 1), ERANGE);
    CHECK_EQ(rrmm_seal_write(heap, seal, data - 1, zeros, 2), ERANGE);
    CHECK_EQ(rrmm_seal_write(heap, seal, data + 99, zeros, 2), ERANGE);
    CHECK_EQ(rrmm_seal_write(heap, seal, data + 100, NULL, 0), 0);
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
    CHECK_EQ(rrmm_seal_write(heap, seal, data, zeros, 1), ESTALE);
    check_model();
}

static uint8_t *map(size_t bytes, int access, int flags, int fd)
{
    uint8_t *const mapped = mmap(NULL, bytes, access, flags, fd, 0);

    CHECK(mapped != MAP_FAILED);
    return mapped;
}

static void a_write_touches_only_its_own_sectors(void)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);

    seal_at(map(MOST, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1), MOST);
    CHECK_EQ(mprotect(data, MOST, PROT_NONE), 0);
    CHECK_EQ(mprotect(data + GROUP, page, PROT_READ | PROT_WRITE), 0);
    CHECK_EQ(write_anew(GROUP + 500, 100), 0);
    CHECK_EQ(mprotect(data, MOST, PROT_READ), 0);
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
    check_model();
    CHECK_EQ(munmap(data, MOST), 0);
}

static void write_to_file_mapping(int flags, int error)
{
    static const uint8_t bytes[] = {1, 2}; /* one in each of two pages */
    const int fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    char byte = 1;

    CHECK_EQ(ftruncate(fd, GROUP), 0);
    seal_at(map(GROUP, PROT_READ, flags, fd) + 100, GROUP - 100);
    errno = 0;
    CHECK_EQ(rrmm_seal_write(heap, seal, data + PAGE - 101, bytes, sizeof bytes), error);
    CHECK_EQ(errno, 0);
    if (error == 0)
        memcpy(model + PAGE - 101, bytes, sizeof bytes);
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
    CHECK_EQ(stats().corrected, 0);
    check_model();
    CHECK(pread(fd, &byte, 1, PAGE) == 1 && byte == 0);
    CHECK(pread(fd, data + PAGE - 100, 1, 0) < 0 && errno == EFAULT);
    CHECK(munmap(data - 100, GROUP) == 0 && close(fd) == 0);
}

static void private_read_only_memory_is_written_and_stays_read_only(void)
{
    write_to_file_mapping(MAP_PRIVATE, 0);
    write_to_file_mapping(MAP_SHARED, EACCES);
}

static void run_in_child(void (*function)(void))
{
    int status = 0;
    const pid_t child = fork();

    if (child == 0) {
        function();
        _exit(0);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void write_with_no_system_call(void)
{
    seal_at(NULL, GROUP);
    CHECK(filter_system_calls(SYS_exit_group, FILTER_ALLOW, FILTER_KILL_PROCESS));
    data[0] ^= 1;
    CHECK_EQ(write_anew(1, PAGE), 0);
    check_model();
}

static void write_with_no_memory_file(void)
{
    CHECK(filter_system_calls(SYS_pwritev, FILTER_KILL_PROCESS, FILTER_ALLOW));
    write_to_file_mapping(MAP_PRIVATE, 0);
}

/* To --protect, a write through /proc/self/mem to memory that was never writable is damage. */
static void system_calls_are_as_the_manual_says(void)
{
    run_in_child(write_with_no_system_call);
    run_in_child(write_with_no_memory_file);
}

static atomic_uint writers_left;

/* The two threads take turns along the table, so that they share every sector. */
static void *write_entries(void *first)
{
    for (uint64_t value = 1; value <= 5000; value++) {
        const size_t offset =
            (size_t)((uint8_t *)first - data) + value * 48 % (size - 16) / 16 * 16;

        CHECK(memcmp(data + offset, model + offset, sizeof value) == 0);
        memcpy(model + offset, &value, sizeof value);
        CHECK_EQ(rrmm_seal_write(heap, seal, data + offset, &value, sizeof value), 0);
    }
    writers_left--;
    return NULL;
}

static void no_scrub_or_check_undoes_a_write(void)
{
    rrmm_scrubber_t *scrubber = NULL;
    pthread_t writers[2];

    seal_at(memory + 3, 3 * PAGE);
    writers_left = 2;
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 0), 0);
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_create(&writers[i], NULL, write_entries, data + 8 * i), 0);
    while (writers_left > 0)
        CHECK_EQ(rrmm_seal_check(heap, seal), 0);
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_join(writers[i], NULL), 0);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK_EQ(rrmm_seal_check(heap, seal), 0);
    CHECK_EQ(stats().corrected + stats().uncorrectable, 0);
    check_model();
}

static uint8_t entry[100];
static size_t entry_offset, resets;

static void reset_here(ucontext_t *context)
{
    uint8_t *const moved = copy + (data - buffer);
    const size_t end = entry_offset + sizeof entry;
    rrmm_heap_t *attached = NULL;

    (void)context;
    if (memcmp(last_seen, buffer, sizeof buffer) == 0)
        return;
    resets++;
    memcpy(last_seen, buffer, sizeof buffer);
    memcpy(copy, buffer, sizeof buffer);
    CHECK_EQ(rrmm_heap_attach(&attached, copy, sizeof copy, 0), 0);
    if (resets % 2 == 0)
        CHECK_EQ(rrmm_seal_check(attached, seal), 0);
    CHECK_EQ(rrmm_seal_write(attached, seal, moved + entry_offset, entry, sizeof entry), 0);
    CHECK_EQ(rrmm_seal_check(attached, seal), 0);
    memset(moved + entry_offset - SECTOR, 0x5a, 2 * SECTOR);
    CHECK_EQ(rrmm_seal_check(attached, seal), 0);
    CHECK(memcmp(moved, model, entry_offset) == 0 &&
          memcmp(moved + entry_offset, entry, sizeof entry) == 0 &&
          memcmp(moved + end, model + end, size - end) == 0);
}

static void a_write_that_a_reset_cut_short_can_be_repeated(void)
{
    for (size_t round = 0; round < 2; round++) {
        seal_at(NULL, GROUP + 700);
        entry_offset = round == 0 ? 1100 : GROUP - 2000; /* in one group, and in two */
        resets = 0;
        randomise(entry, sizeof entry);
        single_step_begin(reset_here);
        CHECK_EQ(rrmm_seal_write(heap, seal, data + entry_offset, entry, sizeof entry), 0);
        single_step_end();
        CHECK_GE(resets, 8);
    }
}

int main(void)
{
    RUN(the_check_data_follows_any_write);
    RUN(a_flip_in_the_data_is_never_sealed_in);
    RUN(a_flip_in_the_check_data_is_never_sealed_in);
    RUN(damage_beyond_repair_refuses_the_whole_write);
    RUN(bad_requests_change_nothing);
    RUN(a_write_touches_only_its_own_sectors);
    RUN(private_read_only_memory_is_written_and_stays_read_only);
    RUN_IF(can_filter_system_calls(), "no seccomp", system_calls_are_as_the_manual_says);
    RUN(no_scrub_or_check_undoes_a_write);
    RUN_IF(CAN_SINGLE_STEP && !is_emulated(), "single-stepping needs x86-64",
           a_write_that_a_reset_cut_short_can_be_repeated);
    return 0;
}
