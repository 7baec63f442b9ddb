/* What rrmm inject does to memory. The test runs itself under the command once for each case, and
 * asks for faults one at a time through a gate. */
#include "check.h"
#include "cli/inject/gate.h"
#include "safe/object.h"

#include <rrmm.h>

#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>

enum {
    KIB = 1024,
    HEAP_SIZE = 256 * KIB,
    BLOCK =
        16 * KIB + 8, /* with its header, a whole number of grains: no spare byte takes a flip */
    ROUNDS = 40,
    CASE_SECONDS = 120
};

static rr_gate_t *gate;

static void await_fault(void)
{
    gate->open = 1;
    while (gate->open != 0)
        usleep(20);
}

static rrmm_heap_t *new_heap(void)
{
    rrmm_heap_t *heap;
    CHECK_EQ(rrmm_heap_create(&heap, HEAP_SIZE, 0), 0);
    return heap;
}

static rrmm_heap_t *heap_in(void *buffer, size_t size)
{
    rrmm_heap_t *heap;
    CHECK_EQ(rrmm_heap_init(&heap, buffer, size, 0), 0);
    return heap;
}

static uint8_t *zeroed_block(rrmm_heap_t *heap, size_t size)
{
    uint8_t *block = rrmm_heap_alloc_ex(heap, size, 0, RRMM_ALLOC_ZERO);
    CHECK(block != NULL);
    return block;
}

typedef struct {
    size_t count, first, last;
} flips_t;

/* Finds the set bits, and clears them. */
static flips_t take_flips(uint8_t *bytes, size_t size)
{
    flips_t flips = {0};
    for (size_t i = 0; i < size; i++) {
        for (; bytes[i] != 0; bytes[i] &= (uint8_t)(bytes[i] - 1)) {
            flips.last = i * 8 + (size_t)__builtin_ctz(bytes[i]);
            if (flips.count++ == 0)
                flips.first = flips.last;
        }
    }
    return flips;
}

/* Faults of `count` bits within `span`. */
static void check_shape(size_t count, size_t span, bool in_one_word)
{
    uint8_t *block = zeroed_block(new_heap(), BLOCK);
    size_t widest = 0;
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        const flips_t flips = take_flips(block, BLOCK);
        CHECK_EQ(flips.count, count);
        CHECK(!in_one_word || flips.first / 64 == flips.last / 64);
        widest = flips.last - flips.first >= widest ? flips.last - flips.first + 1 : widest;
    }
    CHECK_LE(widest, span);
    CHECK_GE(widest, span * 3 / 4);
}

static void one_bit(void)
{
    check_shape(1, 1, true);
}

static void bits_of_one_word(void)
{
    check_shape(5, 64, true);
}

static void solid_burst(void)
{
    check_shape(19, 19, false);
}

static void sparse_burst(void)
{
    check_shape(7, 200, false);
}

static void wiped_page(void)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), size = 3 * page + 8;
    uint8_t *block = rrmm_heap_alloc_ex(new_heap(), size, page, 0);
    for (int i = 0; i < ROUNDS; i++) {
        memset(block, 1, size);
        await_fault();
        const uint8_t *wiped = memchr(block, 0, size);
        CHECK(wiped != NULL && (uintptr_t)wiped % page == 0 && memchr(wiped, 1, page) == NULL);
        CHECK_EQ(take_flips(block, size).count, size - page);
    }
}

static void row_of_noise(void)
{
    enum {
        ROW = 512,
        SIZE = 8 * ROW + 8
    };
    uint8_t *block = rrmm_heap_alloc_ex(new_heap(), SIZE, ROW, RRMM_ALLOC_ZERO);
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        const flips_t flips = take_flips(block, SIZE);
        CHECK_EQ(flips.first / 8 / ROW, flips.last / 8 / ROW);
        /* Half of the row's bits; the last has only eight bytes in use. */
        const size_t half = flips.first / 8 / ROW == 8 ? 32 : 4 * ROW;
        CHECK_GE(flips.count, half / 2);
        CHECK_LE(flips.count, half * 3 / 2);
    }
}

static void check_column(size_t stride, size_t most)
{
    rrmm_heap_t *heap = new_heap();
    uint8_t *block = zeroed_block(heap, BLOCK);
    size_t longest = 0;
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        size_t first = 0, count = 0;
        while (first < BLOCK && block[first] == 0)
            first++;
        for (size_t at = first; at < BLOCK && block[at] == block[first]; at += stride)
            count++;
        CHECK_EQ(take_flips(block, BLOCK).count, count);
        CHECK(most != 0 || (first < stride && first + count * stride >= BLOCK));
        CHECK(count == most || first + count * stride >= BLOCK);
        longest = rr_max(longest, count);
    }
    CHECK(most == 0 || longest == most);
}

static void whole_column(void)
{
    check_column(1000, 0);
}

static void short_column(void)
{
    check_column(4096, 3);
}

static void stuck_bit_returns(void)
{
    rrmm_heap_t *heap = new_heap();
    uint8_t *block = zeroed_block(heap, BLOCK);
    await_fault();
    const size_t bit = take_flips(block, BLOCK).first;
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        /* It is stuck, not flipped again. */
        await_fault();
        const flips_t flips = take_flips(block, BLOCK);
        CHECK(flips.count == 1 && flips.first == bit);
    }
    CHECK_EQ(gate->faults, 2 * ROUNDS + 1);
    rrmm_heap_destroy(heap);
    uint8_t *other = zeroed_block(new_heap(), 8);
    await_fault();
    CHECK_EQ(take_flips(other, 8).count, 0);
}

static void even_over_memory_in_use(void)
{
    enum {
        FAULTS = 800,
        MARGIN = 64 /* the ends of a free block hold bookkeeping */
    };
    rrmm_heap_t *heap = new_heap();
    uint8_t *small = zeroed_block(new_heap(), 2 * BLOCK);
    uint8_t *hole = zeroed_block(heap, 4 * BLOCK), *large = zeroed_block(heap, 6 * BLOCK);
    CHECK_EQ(rrmm_heap_free(heap, hole), 0);
    for (int i = 0; i < FAULTS; i++)
        await_fault();
    CHECK_EQ(take_flips(hole + MARGIN, 4 * BLOCK - 2 * MARGIN).count, 0);
    for (size_t quarter = 0; quarter < 4; quarter++) {
        uint8_t *start = quarter == 3 ? small : large + quarter * 2 * BLOCK;
        const size_t count = take_flips(start, 2 * BLOCK).count;
        CHECK_GE(count, FAULTS / 4 * 3 / 4);
        CHECK_LE(count, FAULTS / 4 * 5 / 4);
    }
}

static void bookkeeping(void)
{
    rrmm_heap_t *heap = new_heap();
    uint8_t *block = zeroed_block(heap, BLOCK);
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        CHECK_EQ(rrmm_scrub(heap, SIZE_MAX), 0);
    }
    rrmm_heap_stats_t stats;
    CHECK_EQ(rrmm_heap_stats(heap, &stats), 0);
    CHECK_GE(stats.corrected, ROUNDS * 3 / 4);
    CHECK_EQ(take_flips(block, BLOCK).count, 0);
}

static void every_kind_of_buffer(void)
{
    static char in_data[4 * BLOCK];
    char on_stack[4 * BLOCK];
    rrmm_heap_t *outer = new_heap();
    uint8_t *blocks[] = {
        zeroed_block(new_heap(), BLOCK),
        zeroed_block(heap_in(in_data + 3, sizeof in_data - 3), BLOCK),
        zeroed_block(heap_in(on_stack, sizeof on_stack), BLOCK),
        zeroed_block(heap_in(malloc(4 * BLOCK), 4 * BLOCK), BLOCK),
        zeroed_block(heap_in(zeroed_block(outer, 3 * BLOCK), 3 * BLOCK), BLOCK),
        zeroed_block(outer, BLOCK),
    };
    for (int round = 0; round < 5; round++) {
        await_fault();
        for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
            CHECK_EQ(take_flips(blocks[i], BLOCK).count, 1);
    }
}

static void await_flip_in(uint8_t *block, size_t size)
{
    do
        await_fault();
    while (take_flips(block, size).count == 0);
}

static void heaps_come_and_grow(void)
{
    static uint8_t buffer[HEAP_SIZE];
    rrmm_heap_t *heap = heap_in(buffer, 2 * BLOCK);
    await_flip_in(zeroed_block(heap, BLOCK), BLOCK);
    CHECK_EQ(rrmm_heap_extend(heap, HEAP_SIZE - 2 * BLOCK), 0);
    await_flip_in(zeroed_block(heap, 4 * BLOCK) + 2 * BLOCK, 2 * BLOCK);
    await_flip_in(zeroed_block(new_heap(), BLOCK), BLOCK);
}

/* Lets a heap in `buffer` take a fault, has `end` put it out of reach, and sees that it stays so.
 */
static void check_spared(void (*end)(rrmm_heap_t *heap, void *buffer))
{
    static uint8_t copy[HEAP_SIZE];
    uint8_t *buffer =
        mmap(NULL, HEAP_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    rrmm_heap_t *heap = heap_in(buffer, HEAP_SIZE);
    await_flip_in(zeroed_block(heap, 8 * BLOCK), 8 * BLOCK);
    end(heap, buffer);
    /* Inverted, since a true copy of a heap is a heap. */
    for (size_t i = 0; i < HEAP_SIZE; i++)
        copy[i] = (uint8_t)~buffer[i];
    for (int i = 0; i < ROUNDS; i++)
        await_fault();
    for (size_t i = 0; i < HEAP_SIZE; i++)
        CHECK_EQ(copy[i] ^ buffer[i], UINT8_MAX);
    CHECK_EQ(munmap(buffer, HEAP_SIZE), 0);
}

static void destroy(rrmm_heap_t *heap, void *buffer)
{
    (void)buffer;
    rrmm_heap_destroy(heap);
}

static void overwrite_far_end(rrmm_heap_t *heap, void *buffer)
{
    (void)heap;
    memset((char *)buffer + HEAP_SIZE - KIB, 'x', KIB);
}

static void map_shared_heap_over(rrmm_heap_t *heap, void *buffer)
{
    rrmm_heap_destroy(heap);
    CHECK(mmap(buffer, HEAP_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED,
               -1, 0) == buffer);
    zeroed_block(heap_in(buffer, HEAP_SIZE), 8 * BLOCK);
}

static void former_heaps_are_spared(void)
{
    zeroed_block(new_heap(), BLOCK);
    check_spared(destroy);
    check_spared(overwrite_far_end);
    check_spared(map_shared_heap_over);
}

/* With the gate held open, stops land inside rrmm_heap_init and rrmm_heap_destroy too. */
static void brief_heaps(void)
{
    static uint8_t buffer[BLOCK];
    while (gate->faults < ROUNDS) {
        gate->open = 1;
        rrmm_heap_t *heap = heap_in(buffer, sizeof buffer);
        memset(zeroed_block(heap, BLOCK / 4), 1, BLOCK / 4);
        rrmm_heap_destroy(heap);
        memset(buffer, 0, sizeof buffer);
        for (size_t i = 0; i < sizeof buffer; i++)
            CHECK_EQ(((volatile uint8_t *)buffer)[i], 0);
    }
}

enum {
    WORDS = 3,
    WRITERS = 3
};
static _Atomic uint64_t *contested;
static atomic_uint writers_started;

/* XOR commutes, so a thread can take back all that it did to the words, unless a write was lost. */
static void *scribble(void *seed)
{
    uint64_t random = (uintptr_t)seed, sum = 0;
    const uint32_t faults = gate->faults;
    if (++writers_started % WRITERS == 0)
        gate->open = 1;
    while (gate->faults == faults) {
        const uint64_t bits = next_random(&random);
        for (int i = 0; i < WORDS; i++)
            contested[i] ^= bits;
        sum ^= bits;
    }
    for (int i = 0; i < WORDS; i++)
        contested[i] ^= sum;
    return NULL;
}

static void no_write_is_undone(void)
{
    uint8_t *block = zeroed_block(new_heap(), WORDS * sizeof *contested);
    contested = (_Atomic uint64_t *)block;
    for (uintptr_t round = 0; round < ROUNDS; round++) {
        pthread_t threads[WRITERS];
        for (uintptr_t i = 0; i < WRITERS; i++)
            CHECK_EQ(pthread_create(&threads[i], NULL, scribble, (void *)(round * WRITERS + i)), 0);
        for (int i = 0; i < WRITERS; i++)
            CHECK_EQ(pthread_join(threads[i], NULL), 0);
        CHECK_EQ(take_flips(block, WORDS * sizeof *contested).count, 1);
    }
}

static void *flip_then_exec(void *unused)
{
    (void)unused;
    await_flip_in(zeroed_block(new_heap(), BLOCK), BLOCK);
    await_flip_in(zeroed_block(new_heap(), BLOCK), BLOCK);
    execl("./test", "test", "one_bit", (char *)NULL);
    _exit(EXIT_FAILURE);
}

static void exec_after_main_thread_left(void)
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, flip_then_exec, NULL), 0);
    pthread_exit(NULL);
}

static void *return_at_once(void *unused)
{
    return unused;
}

static void threads_and_children_come_and_go(void)
{
    zeroed_block(new_heap(), BLOCK);
    while (gate->faults < 5 * ROUNDS) {
        gate->open = 1;
        pthread_t thread;
        CHECK_EQ(pthread_create(&thread, NULL, return_at_once, NULL), 0);
        CHECK_EQ(pthread_join(thread, NULL), 0);
        const pid_t child = fork();
        if (child == 0)
            _exit(EXIT_SUCCESS);
        CHECK_EQ(waitpid(child, NULL, 0), child);
    }
}

static void stops_at_the_count(void)
{
    uint8_t *block = zeroed_block(new_heap(), BLOCK);
    for (int i = 0; i < 3; i++)
        await_fault();
    gate->open = 1;
    /* Each round outlasts the time between faults, and the injector has to run to end it. */
    for (int i = 0; i < ROUNDS; i++) {
        usleep(500);
        CHECK_EQ(raise(SIGURG), 0);
    }
    CHECK_EQ(take_flips(block, BLOCK).count, 3);
}

static void keeps_to_the_rate(void)
{
    struct timespec start, end;
    zeroed_block(new_heap(), BLOCK);
    await_fault();
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int i = 0; i < ROUNDS; i++)
        await_fault();
    clock_gettime(CLOCK_MONOTONIC, &end);
    /* At 400 a second they take 100 ms; a busy machine can only make that longer. */
    CHECK_GE((end.tv_sec - start.tv_sec) * 1000 + (end.tv_nsec - start.tv_nsec) / 1000000, 50);
}

/* Every flip shows in the bytes themselves, although the check bits take twice their room. */
static void contents_without_check_bits(void)
{
    rrmm_heap_t *heap = new_heap();
    rrmm_safe_t handle;
    struct rr_object object;
    CHECK_EQ(rrmm_safe_alloc_ex(heap, 100, RRMM_ECC_TMR, &handle), 0);
    CHECK_EQ(rr_object_open(&object, heap, handle), 0);
    for (int i = 0; i < ROUNDS; i++) {
        await_fault();
        CHECK_EQ(take_flips(rr_object_address(&object, 0, 0), 100).count, 1);
    }
}

static void realtime_malloc(void)
{
    uint8_t *block = calloc(1, BLOCK);
    CHECK(block != NULL);
    await_flip_in(block, BLOCK);
    free(block);
}

/* Writes what it saw in the words of --verbose, for the parent to compare. */
static void tell_one_flip(void)
{
    rrmm_heap_t *heap = new_heap();
    uint8_t *block = zeroed_block(heap, BLOCK);
    await_fault();
    const size_t bit = take_flips(block, BLOCK).first;
    fprintf(stderr, "saw: flipped bit %zu at %p (heap %p + %td, plain block)\n", bit % 8,
            (void *)(block + bit / 8), (void *)heap, block + bit / 8 - (uint8_t *)heap);
}

#define CASE(function, options)                                                                    \
    {                                                                                              \
#function, function, options                                                               \
    }
static const struct {
    const char *name;
    void (*run)(void);
    const char *options;
} cases[] = {
    CASE(one_bit, "--only data"),
    CASE(bits_of_one_word, "--only data --bits 5"),
    CASE(solid_burst, "--only data --burst 19"),
    CASE(sparse_burst, "--only data --burst 200 --bits 7"),
    CASE(wiped_page, "--only data --wipe"),
    CASE(row_of_noise, "--only data --row=512"),
    CASE(whole_column, "--only data --column=1000"),
    CASE(short_column, "--only data --column --bits 3"),
    CASE(stuck_bit_returns, "--only data --stuck --count 1"),
    CASE(even_over_memory_in_use, "--only data"),
    CASE(contents_without_check_bits, "--only contents"),
    CASE(bookkeeping, "--only bookkeeping"),
    CASE(every_kind_of_buffer, "--only data --each-heap"),
    CASE(heaps_come_and_grow, "--only data"),
    CASE(former_heaps_are_spared, "--only data"),
    CASE(brief_heaps, "--only data"),
    CASE(no_write_is_undone, "--only data"),
    CASE(exec_after_main_thread_left, "--only data"),
    CASE(threads_and_children_come_and_go, "--only data"),
    CASE(stops_at_the_count, "--only data --count 3"),
    CASE(keeps_to_the_rate, "--only data --rate 400"),
    CASE(realtime_malloc, NULL),
    CASE(tell_one_flip, NULL),
};

/* Runs a case under the command, and gives all that both printed. */
static const char *inject(const char *name, const char *options)
{
    static char output[4 * KIB];
    char command[KIB];
    snprintf(command, sizeof command,
             "\"$top_builddir\"/rrmm inject --rate 20000 --seed 1 --gate gate %s ./test %s 2>&1",
             options, name);
    gate->open = gate->faults = 0;
    FILE *pipe = popen(command, "r");
    CHECK(pipe != NULL);
    output[fread(output, 1, sizeof output - 1, pipe)] = '\0';
    fprintf(stderr, "%s: %s", name, output);
    CHECK_EQ(pclose(pipe), 0);
    return output;
}

/* Checks the report of one flip against what the program saw, and gives its offset in the heap. */
static long reported_offset(const char *options)
{
    const char *output = inject("tell_one_flip", options);
    const char *said = strstr(output, "fault 1: "), *saw = strstr(output, "saw: ");
    CHECK(said != NULL && saw != NULL);
    said = strchr(said, ':');
    CHECK(strncmp(said, strchr(saw, ':'), strcspn(said, "\n") + 1) == 0);
    CHECK(strstr(output, "flipped 1 bits (0 in bookkeeping, 1 in plain blocks, 0 in safe") != NULL);
    return strtol(strchr(said, '+') + 1, NULL, 10);
}

static void reports_and_seeds(void)
{
    const long offset = reported_offset("--only data --verbose --seed 7");
    CHECK_EQ(reported_offset("--only data --verbose --seed 7"), offset);
    CHECK(reported_offset("--only data --verbose --seed 8") != offset);
}

static void through_rrmm_run(void)
{
    inject("realtime_malloc", "--only data \"$top_builddir\"/rrmm run --realtime=1M");
}

int main(int argc, char **argv)
{
    if (is_emulated())
        skip_test("qemu-user has no ptrace");
    const int fd = open("gate", O_RDWR | O_CREAT, 0600);
    CHECK(fd >= 0 && ftruncate(fd, sizeof *gate) == 0);
    gate = mmap(NULL, sizeof *gate, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(gate != MAP_FAILED);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        if (argc > 1 && strcmp(argv[1], cases[i].name) == 0) {
            alarm(CASE_SECONDS);
            cases[i].run();
        } else if (argc == 1 && cases[i].options != NULL) {
            inject(cases[i].name, cases[i].options);
            report_case("PASS", cases[i].name);
        }
    }
    if (argc == 1) {
        RUN(reports_and_seeds);
        RUN_IF(system("test -f \"$top_builddir\"/.libs/librrmm-malloc.so") == 0,
               "needs the shared library", through_rrmm_run);
    }
    return 0;
}
