/* The calls of <rrmm/seal.h>: what they repair, what they refuse, and how they live in a heap.
 * test-link: shared */
#include "check.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <rrmm.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>

enum {
    SECTOR = 512,
    PAGE = 4096,
    GROUP = 64 << 10,
    MOST = 5 * GROUP,
    HEAP_SIZE = 128 << 10
};

static uint64_t seed = 1;
static _Alignas(PAGE) uint8_t buffer[HEAP_SIZE], moved[HEAP_SIZE];
static uint8_t memory[MOST + 16], good[MOST];
static uint8_t *data;
static size_t size;
static rrmm_heap_t *heap;
static rrmm_seal_t seal;
static rrmm_fault_t last;

static void hear(rrmm_heap_t *from, const rrmm_fault_t *fault, void *unused)
{
    (void)from, (void)unused;
    last = *fault;
}

static rrmm_heap_stats_t stats(void)
{
    rrmm_heap_stats_t now;

    CHECK_EQ(rrmm_heap_stats(heap, &now), 0);
    return now;
}

static void scramble(uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        bytes[i] = (uint8_t)next_random(&seed);
}

static void new_heap(void)
{
    rrmm_heap_destroy(heap);
    CHECK_EQ(rrmm_heap_init(&heap, buffer, sizeof buffer, 0), 0);
    CHECK_EQ(rrmm_heap_set_fault_handler(heap, hear, NULL), 0);
}

static void make(size_t bytes)
{
    new_heap();
    data = memory + random_below(&seed, 16);
    size = bytes;
    scramble(data, size);
    memcpy(good, data, size);
    CHECK_EQ(rrmm_seal(heap, data, size, &seal), 0);
    CHECK_LE(stats().used, rrmm_seal_size(size));
}

static bool is_good(void)
{
    return memcmp(data, good, size) == 0;
}

static void any_size_loses_a_page_and_a_bit_of_each_sector(void)
{
    static const size_t sizes[] = {0,     1,         7,           SECTOR,    SECTOR + 1, 4609,
                                   GROUP, GROUP + 1, GROUP + 600, 2 * GROUP, MOST - 3};

    for (size_t round = 0; round < 4 * sizeof sizes / sizeof *sizes; round++) {
        make(sizes[round / 4]);
        for (size_t at = 0; at < size; at += SECTOR)
            data[at + random_below(&seed, size - at < SECTOR ? size - at : SECTOR)] ^= 4;
        for (size_t at = 0; at < size; at += GROUP) {
            const size_t room = size - at < GROUP ? size - at : GROUP;

            if (room <= PAGE)
                scramble(data + at, room);
            else
                scramble(data + at + random_below(&seed, room - PAGE), PAGE);
        }
        CHECK_EQ(round % 2 == 0 ? rrmm_seal_check(heap, seal) : rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK(is_good());
        CHECK_GE(stats().corrected, size / SECTOR);
        CHECK_EQ(rrmm_unseal(heap, seal), 0);
        CHECK(stats().used == 0 && stats().uncorrectable == 0);
    }
}

static void space_is_as_the_manual_says(void)
{
    for (size_t bytes = 0; bytes < 3 * GROUP; bytes++) {
        CHECK_LE(rrmm_seal_size(bytes), bytes <= 4608    ? bytes + 500
                                        : bytes <= GROUP ? 6 << 10
                                                         : bytes * 9 / 100 + (5 << 10));
        CHECK_LE(rrmm_seal_size(bytes), rrmm_seal_size(bytes + 1));
    }
    CHECK_LE(rrmm_seal_size(1 << 20), (1 << 20) / 100 * 9);
    CHECK(rrmm_seal_size(SIZE_MAX) > SIZE_MAX / 12);
}

static void a_fault_names_its_byte(void)
{
    make(MOST);
    data[100000] ^= 1;
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
    CHECK(is_good() && stats().corrected == 1 && last.address == data + 100000);
    CHECK(last.kind == RRMM_FAULT_DATA && last.outcome == RRMM_FAULT_CORRECTED);
    data[0] ^= 1;
    CHECK(rrmm_scrub(heap, SIZE_MAX) == 0 && !is_good());
}

static void heavy_damage_is_left_and_the_rest_repaired(void)
{
    make(MOST);
    scramble(data + GROUP, 3 * PAGE);
    memcpy(good, data, size);
    data[MOST - 1] ^= 1;
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
    CHECK(is_good() && stats().corrected == 1 && stats().uncorrectable == 3 * PAGE / SECTOR);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK_EQ(stats().uncorrectable, 3 * PAGE / SECTOR);
    CHECK_EQ(rrmm_seal_check(heap, seal), EBADMSG);
    CHECK_EQ(last.outcome, RRMM_FAULT_UNCORRECTABLE);
    CHECK_EQ(rrmm_unseal(heap, seal), EBADMSG);
    CHECK(is_good() && stats().used == 0);
    CHECK_EQ(rrmm_seal_check(heap, seal), ESTALE);
}

static void a_loss_that_comes_again_is_told_again(void)
{
    make(GROUP);
    for (int round = 0; round < 2; round++) {
        scramble(data, 3 * PAGE);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), EBADMSG);
        memcpy(data, good, size);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    }
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
}

/* The offset in the buffer of the header of its first block. */
static size_t first_block(void)
{
    new_heap();
    return (size_t)((uint8_t *)rrmm_heap_alloc(heap, 1) - buffer) - sizeof(uint64_t);
}

static void expect_repair_of_data(void)
{
    CHECK(is_good());
    scramble(data, size < PAGE ? size : PAGE);
    data[size - 1] ^= 1;
    CHECK_EQ(rrmm_seal_check(heap, seal), 0);
    CHECK(is_good());
}

static void any_word_of_the_block_may_be_ruined(void)
{
    const size_t first = first_block();

    make(600);

    const size_t end = first + stats().used;
    for (size_t at = first; at < end; at += sizeof(uint64_t)) {
        buffer[at + at / 8 % 8] ^= 0x20;
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        expect_repair_of_data();
        scramble(buffer + at, sizeof(uint64_t));
        (void)rrmm_scrub(heap, SIZE_MAX);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        expect_repair_of_data();
    }
}

/* The search for the next header passes over the seal's record, whose words must not pass for a
 * descriptor, or for a header that leads to one of the small blocks. */
static void the_record_does_not_mislead_the_rebuilding_of_a_header(void)
{
    const size_t first = first_block(), room = 32 << 10;

    for (size_t round = 0; round < 3000; round++) {
        new_heap();

        const uint8_t *const block = rrmm_heap_alloc(heap, room);
        const size_t header = first + stats().used, start = random_below(&seed, room);
        CHECK_EQ(rrmm_seal(heap, block + start, random_below(&seed, room - start), &seal), 0);
        for (size_t i = 0; i < (round % 16 == 0 ? 1000 : round % 2); i++)
            CHECK(rrmm_heap_alloc(heap, 1) != NULL);

        uint8_t right[sizeof(uint64_t)];
        memcpy(right, buffer + header, sizeof right);
        scramble(buffer + header, sizeof right);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        CHECK(memcmp(buffer + header, right, sizeof right) == 0);
        CHECK(stats().corrected == 1 && rrmm_unseal(heap, seal) == 0);
    }
}

static void any_page_of_the_check_data_may_be_ruined(void)
{
    const size_t first = first_block();

    make(2 * GROUP + 1);

    const size_t end = first + stats().used - 2 * sizeof(uint64_t);
    for (size_t at = first + 64; at + PAGE <= end; at += 104) {
        if (at / 8 % 2 == 0)
            scramble(buffer + at, PAGE);
        else
            memset(buffer + at, 0, PAGE);
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
        expect_repair_of_data();
    }
}

static void a_lost_seal_touches_nothing(void)
{
    const size_t first = first_block();

    for (size_t spared = 0; spared < 104; spared += 8) { /* up to the end of the first record */
        make(100);
        scramble(buffer + first + spared, stats().used - spared);
        data[0] ^= 1;
        (void)rrmm_scrub(heap, SIZE_MAX);
        CHECK(rrmm_unseal(heap, seal) != 0);
        data[0] ^= 1;
        CHECK(is_good());
    }
}

static void a_scrub_keeps_to_its_budget(void)
{
    size_t calls = 0;

    make(MOST);
    data[MOST - 1] ^= 1;
    for (; !is_good(); calls++)
        CHECK_EQ(rrmm_scrub(heap, PAGE), 0);
    CHECK_GE(calls, MOST / PAGE);
    CHECK_LE(calls, MOST / PAGE * 5 / 4);

    scramble(data, PAGE);
    for (uint64_t before = stats().corrected; !is_good(); before = stats().corrected) {
        CHECK_EQ(rrmm_scrub(heap, PAGE), 0);
        CHECK_LE(stats().corrected, before + 1);
    }
}

static void handles_are_checked(void)
{
    rrmm_safe_t object;
    uint8_t byte = 0;

    make(100);
    for (unsigned bit = 0; bit < 64; bit++)
        CHECK_EQ(rrmm_seal_check(heap, (rrmm_seal_t){seal.bits ^ UINT64_C(1) << bit}), 0);
    CHECK_EQ(rrmm_unseal(heap, (rrmm_seal_t){seal.bits ^ UINT64_C(3) << 60}), EBADMSG);
    CHECK_EQ(rrmm_seal_check(heap, (rrmm_seal_t){0}), EINVAL);
    CHECK_EQ(rrmm_seal_check(NULL, seal), EINVAL);
    CHECK_EQ(rrmm_unseal(NULL, seal), EINVAL);
    CHECK_EQ(rrmm_safe_alloc(heap, 100, &object), 0);
    CHECK_EQ(rrmm_unseal(heap, (rrmm_seal_t){object.bits}), EINVAL);
    CHECK_EQ(rrmm_safe_write(heap, (rrmm_safe_t){seal.bits}, 0, &byte, 1), EINVAL);
    CHECK_EQ(rrmm_safe_free(heap, (rrmm_safe_t){seal.bits}), EINVAL);
    CHECK_EQ(rrmm_unseal(heap, seal), 0);
    CHECK_EQ(rrmm_unseal(heap, seal), ESTALE);
}

static void bad_requests_change_nothing(void)
{
    const size_t first = first_block();

    new_heap();
    CHECK_EQ(rrmm_seal(NULL, memory, 1, &seal), EINVAL);
    CHECK_EQ(rrmm_seal(heap, NULL, 1, &seal), EINVAL);
    CHECK_EQ(rrmm_seal(heap, memory, 1, NULL), EINVAL);
    CHECK_EQ(rrmm_seal(heap, memory, SIZE_MAX, &seal), EINVAL);
    CHECK_EQ(rrmm_seal(heap, buffer, 100, &seal), EINVAL);
    CHECK_EQ(rrmm_seal(heap, buffer + first + 8, 100, &seal), EINVAL);
    CHECK_EQ(rrmm_seal(heap, buffer + HEAP_SIZE - 100, 100, &seal), EINVAL);
    CHECK_EQ(rrmm_seal_program(NULL), EINVAL);
    CHECK_EQ(stats().used, 0);

    CHECK(rrmm_heap_alloc(heap, HEAP_SIZE - 3 * PAGE) != NULL);

    const size_t used = stats().used;
    CHECK_EQ(rrmm_seal(heap, memory, MOST, &seal), ENOMEM);
    CHECK_EQ(rrmm_seal_program(heap), ENOMEM);
    CHECK_EQ(stats().used, used);
    CHECK_EQ(rrmm_heap_check(heap), 0);
}

static void attach_keeps_only_what_is_inside(void)
{
    rrmm_seal_t inside;

    make(100);

    uint8_t *const block = rrmm_heap_alloc(heap, PAGE);
    memset(block, 7, PAGE);
    CHECK_EQ(rrmm_seal(heap, block, PAGE, &inside), 0);
    memcpy(moved, buffer, sizeof moved);
    rrmm_heap_destroy(heap);
    data[0] ^= 1;
    moved[block - buffer] = *block = 0;

    CHECK_EQ(rrmm_heap_attach(&heap, moved, sizeof moved, 0), 0);
    CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    CHECK(!is_good() && moved[block - buffer] == 7 && *block == 0);
    CHECK_EQ(rrmm_seal_check(heap, seal), ESTALE);
    CHECK_EQ(rrmm_unseal(heap, inside), 0);
    CHECK_EQ(rrmm_heap_free(heap, moved + (block - buffer)), 0);
    CHECK_EQ(stats().used, 0);
}

/* The file is damaged under the mapping, as by a flip in the page cache. */
static void check_mapping(int flags, int error)
{
    const int fd = open("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    char byte = 0;

    CHECK_EQ(ftruncate(fd, GROUP), 0);

    volatile uint8_t *const mapped = mmap(NULL, GROUP, PROT_READ, flags, fd, 0);
    new_heap();
    CHECK_EQ(rrmm_seal(heap, (void *)mapped, GROUP, &seal), 0);
    CHECK_EQ(pwrite(fd, "x", 1, PAGE), 1);
    CHECK_EQ(mapped[PAGE], 'x');
    errno = 0;
    CHECK_EQ(rrmm_unseal(heap, seal), error);
    CHECK_EQ(errno, 0);
    CHECK_EQ(mapped[PAGE], error == 0 ? 0 : 'x');
    CHECK_EQ(last.outcome, error == 0 ? RRMM_FAULT_CORRECTED : RRMM_FAULT_STUCK);
    CHECK(pread(fd, &byte, 1, PAGE) == 1 && byte == 'x');
    CHECK(pread(fd, (void *)(mapped + PAGE), 1, 0) < 0 && errno == EFAULT);
    CHECK(munmap((void *)mapped, GROUP) == 0 && close(fd) == 0);
}

static void read_only_memory_is_repaired_and_files_are_not(void)
{
    check_mapping(MAP_PRIVATE, 0);
    check_mapping(MAP_SHARED, EBADMSG);
}

/* Each owns a part of the memory, which it writes between one seal and the next. */
static void *seal_and_rewrite(void *part)
{
    uint8_t *const bytes = part;

    for (int round = 0; round < 300; round++) {
        rrmm_seal_t own;

        memset(bytes, round, GROUP + 1);
        CHECK_EQ(rrmm_seal(heap, bytes, GROUP + 1, &own), 0);
        bytes[round] ^= 8;
        if (round % 16 == 0)
            usleep(200);
        CHECK_EQ(rrmm_unseal(heap, own), 0);
        CHECK(bytes[0] == (uint8_t)round && memcmp(bytes, bytes + 1, GROUP) == 0);
    }
    return NULL;
}

static void seals_come_and_go_beside_a_scrubber(void)
{
    rrmm_scrubber_t *scrubber = NULL;
    pthread_t other;

    new_heap();
    CHECK_EQ(rrmm_scrubber_start(&scrubber, heap, 0), 0);
    CHECK_EQ(pthread_create(&other, NULL, seal_and_rewrite, memory), 0);
    seal_and_rewrite(memory + 2 * GROUP);
    CHECK_EQ(pthread_join(other, NULL), 0);
    CHECK_EQ(rrmm_scrubber_stop(scrubber), 0);
    CHECK(stats().corrected == 600 && stats().uncorrectable == 0 && stats().used == 0);
}

int main(void)
{
    RUN(any_size_loses_a_page_and_a_bit_of_each_sector);
    RUN(space_is_as_the_manual_says);
    RUN(a_fault_names_its_byte);
    RUN(heavy_damage_is_left_and_the_rest_repaired);
    RUN(a_loss_that_comes_again_is_told_again);
    RUN(any_word_of_the_block_may_be_ruined);
    RUN(the_record_does_not_mislead_the_rebuilding_of_a_header);
    RUN(any_page_of_the_check_data_may_be_ruined);
    RUN(a_lost_seal_touches_nothing);
    RUN(a_scrub_keeps_to_its_budget);
    RUN(handles_are_checked);
    RUN(bad_requests_change_nothing);
    RUN(attach_keeps_only_what_is_inside);
    RUN(read_only_memory_is_repaired_and_files_are_not);
    RUN(seals_come_and_go_beside_a_scrubber);
    return 0;
}
