/*
 * Safe objects beside memcpy, and steps of states beside them.  With no arguments, prints the
 * tables of speed; with "steps", only the last.  For run.sh to count instructions, "steps KIB"
 * makes one step and one read, and CODE with "read" or "write" makes CALLS 8-byte calls.
 */
#include "bench.h"

#include <pthread.h>
#include <rrmm/safe.h>
#include <rrmm/state.h>
#include <sched.h>
#include <string.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

enum {
    SAMPLES = 21,
    SHORT_SAMPLES = 501, /* each too short to be often interrupted */
    CALLS = 10000,
    LINE = 64,
    READERS = 2
};

static const size_t bytes_in_sample = 4 * MIB;
static const size_t reads_in_sample = 500000;
static const double reader_bar = 1.8, step_bar = 8;
static const struct {
    size_t size;
    const char *name;
    double bar;
} sizes[] = {{256 * KIB, "256 KiB", 0.35}, {64 * MIB, "64 MiB", 0.8}};
static const char *const code_names[] = {"default", "crc", "secded", "dec", "tmr"};

enum kind {
    COPY,
    READ,
    WRITE,
    STEP,
    STEP_ONCE
};

struct subject {
    rrmm_heap_t *heap;
    rrmm_safe_t object;
    rrmm_state_t state; /* only where steps are measured */
    size_t size;
    unsigned char *plain; /* memcpy's counterpart of the object */
    unsigned char *buffer;
};

static unsigned char *filled_buffer(size_t size)
{
    unsigned char *buffer = aligned_alloc(LINE, size);
    uint64_t seed = size;

    if (buffer == NULL) {
        perror("aligned_alloc");
        exit(EXIT_FAILURE);
    }
    for (size_t i = 0; i < size; i++)
        buffer[i] = (unsigned char)bench_random(&seed);
    return buffer;
}

static struct subject make_subject(size_t size, rrmm_ecc_t ecc)
{
    struct subject it = {.size = size, .plain = filled_buffer(size), .buffer = filled_buffer(size)};

    bench_require(rrmm_heap_create(&it.heap, 3 * size + rrmm_state_size(size) + MIB, 0) == 0 &&
                      rrmm_safe_alloc_ex(it.heap, size, ecc, &it.object) == 0 &&
                      rrmm_safe_write(it.heap, it.object, 0, it.plain, size) == 0,
                  "cannot make the object");
    return it;
}

static void drop_subject(struct subject *it)
{
    bench_require(rrmm_safe_read(it->heap, it->object, 0, it->buffer, it->size) == 0 &&
                      memcmp(it->buffer, it->plain, it->size) == 0,
                  "wrong bytes");
    rrmm_heap_destroy(it->heap);
    free(it->plain);
    free(it->buffer);
}

/* The time that this thread has run, which other programs do not add to. */
static double own_nanoseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * (double)BENCH_NS_PER_SECOND + (double)now.tv_nsec;
}

/* So short that what is measured is all overhead. */
static int count_up(void *memory, const void *input)
{
    *(uint64_t *)memory += *(const uint64_t *)input;
    return 0;
}

static double gigabytes_per_second(const struct subject *it, enum kind kind)
{
    const double start = own_nanoseconds();
    size_t done = 0;
    int failed = 0;

    for (; done < bytes_in_sample; done += it->size) {
        if (kind == COPY)
            memcpy(it->buffer, it->plain, it->size);
        else if (kind == READ)
            failed |= rrmm_safe_read(it->heap, it->object, 0, it->buffer, it->size);
        else if (kind == WRITE)
            failed |= rrmm_safe_write(it->heap, it->object, 0, it->buffer, it->size);
        else
            failed |= rrmm_state_step(it->heap, it->state, it->buffer, count_up, it->plain,
                                      sizeof(uint64_t), kind == STEP ? 0 : RRMM_STEP_ONCE);
        bench_keep(it->buffer);
    }
    bench_require(failed == 0, "a call failed");
    return (double)done / (own_nanoseconds() - start);
}

static void print_bulk_row(rrmm_ecc_t ecc, size_t row)
{
    struct subject it = make_subject(sizes[row].size, ecc);
    const size_t count = it.size < bytes_in_sample ? SHORT_SAMPLES : SAMPLES;
    double samples[WRITE + 1][SHORT_SAMPLES];
    double speed[WRITE + 1];

    for (size_t i = 0; i < count; i++)
        for (enum kind kind = COPY; kind <= WRITE; kind++)
            samples[kind][i] = gigabytes_per_second(&it, kind);
    for (enum kind kind = COPY; kind <= WRITE; kind++)
        speed[kind] = bench_median(samples[kind], count);
    drop_subject(&it);

    const double read = speed[READ] / speed[COPY];
    const double write = speed[WRITE] / speed[COPY];
    printf("| %s | %s | %.1f | %.1f | %.1f | %.2f | %.2f |", code_names[ecc], sizes[row].name,
           speed[COPY], speed[READ], speed[WRITE], read, write);
    if (ecc == RRMM_ECC_CRC)
        printf(" %.2f: %s", sizes[row].bar,
               bench_verdict(read >= sizes[row].bar && write >= sizes[row].bar));
    printf(" |\n");
}

/* Makes 8-byte calls all over the object.  run.sh finds it by name. */
__attribute__((noinline)) static void small_calls(const struct subject *it, enum kind kind,
                                                  size_t calls)
{
    uint64_t value = 0;
    int failed = 0;

    for (size_t i = 0; i < calls; i++) {
        const size_t offset = (i * (LINE + sizeof value)) & (it->size - 1);

        failed |= kind == READ
                      ? rrmm_safe_read(it->heap, it->object, offset, &value, sizeof value)
                      : rrmm_safe_write(it->heap, it->object, offset, it->plain + offset, 8);
    }
    bench_require(failed == 0, "a call failed");
}

static void *reader(void *subject)
{
    small_calls(subject, READ, reads_in_sample);
    return NULL;
}

/* Millions of reads a second, by `count` threads on one object, each on a CPU of its own. */
static double read_rate(struct subject *it, size_t count)
{
    const uint64_t start = bench_now_ns();
    pthread_t threads[READERS];
    cpu_set_t allowed;
    size_t started = 0;

    bench_require(sched_getaffinity(0, sizeof allowed, &allowed) == 0, "sched_getaffinity");
    for (size_t cpu = 0; started < count; cpu = (cpu + 1) % CPU_SETSIZE) {
        cpu_set_t one;

        if (!CPU_ISSET(cpu, &allowed))
            continue;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        bench_require(pthread_create(&threads[started], NULL, reader, it) == 0, "pthread_create");
        pthread_setaffinity_np(threads[started++], sizeof one, &one);
    }
    while (started > 0)
        pthread_join(threads[--started], NULL);
    return (double)(count * reads_in_sample) / bench_seconds_since(start) / 1e6;
}

static void print_readers_row(rrmm_ecc_t ecc)
{
    struct subject it = make_subject(sizes[0].size, ecc);
    double samples[READERS][SAMPLES];

    for (size_t i = 0; i < SAMPLES; i++)
        for (size_t count = 1; count <= READERS; count++)
            samples[count - 1][i] = read_rate(&it, count);
    drop_subject(&it);

    const double one = bench_median(samples[0], SAMPLES);
    const double two = bench_median(samples[1], SAMPLES);
    printf("| %s | %.0f | %.0f | %.2f |", code_names[ecc], one, two, two / one);
    if (ecc == RRMM_ECC_CRC)
        printf(" %.1f: %s", reader_bar, bench_verdict(two / one >= reader_bar));
    printf(" |\n");
}

static void print_scrub_row(rrmm_ecc_t ecc)
{
    struct subject it = make_subject(sizes[1].size, ecc);
    double samples[SAMPLES];

    for (size_t i = 0; i < SAMPLES; i++) {
        const double start = own_nanoseconds();

        bench_require(rrmm_scrub(it.heap, SIZE_MAX) == 0, "the scrub failed");
        samples[i] = (own_nanoseconds() - start) / 1e6;
    }
    drop_subject(&it);
    printf("| %s | %.1f |\n", code_names[ecc], bench_median(samples, SAMPLES));
}

static void print_step_row(size_t size)
{
    static const enum kind kinds[] = {READ, STEP, STEP_ONCE};
    struct subject it = make_subject(size, RRMM_ECC_CRC);
    double samples[STEP_ONCE + 1][SHORT_SAMPLES], ns[STEP_ONCE + 1];

    bench_require(rrmm_state_create(it.heap, it.plain, size, &it.state) == 0, "no state");
    for (size_t i = 0; i < SHORT_SAMPLES; i++)
        for (size_t k = 0; k < sizeof kinds / sizeof *kinds; k++)
            samples[kinds[k]][i] = (double)size / gigabytes_per_second(&it, kinds[k]);
    for (size_t k = 0; k < sizeof kinds / sizeof *kinds; k++)
        ns[kinds[k]] = bench_median(samples[kinds[k]], SHORT_SAMPLES);
    drop_subject(&it);
    printf("| %zu KiB | %.3f | %.3f | %.1f | %.1f | %.0f: %s |\n", size / KIB, ns[READ] / 1e3,
           ns[STEP] / 1e3, ns[STEP] / ns[READ], ns[STEP_ONCE] / ns[READ], step_bar,
           bench_verdict(ns[STEP] / ns[READ] <= step_bar));
}

static void print_steps(void)
{
    printf("| state | safe read, µs | step, µs | step / read | with `RRMM_STEP_ONCE` | bar |\n"
           "| --- | --- | --- | --- | --- | --- |\n");
    for (size_t size = KIB; size <= MIB; size *= 4)
        print_step_row(size);
}

/* run.sh finds this function by its name. */
__attribute__((noinline)) static void read_and_step(const struct subject *it)
{
    bench_require(rrmm_safe_read(it->heap, it->object, 0, it->buffer, it->size) == 0 &&
                      rrmm_state_step(it->heap, it->state, it->buffer, count_up, it->plain,
                                      sizeof(uint64_t), 0) == 0,
                  "a call failed");
}

static void count_step(size_t size)
{
    struct subject it = make_subject(size, RRMM_ECC_CRC);

    bench_require(rrmm_state_create(it.heap, it.plain, size, &it.state) == 0, "no state");
    (void)gigabytes_per_second(&it, STEP); /* binds the calls into libc */
    read_and_step(&it);
    puts("1");
    drop_subject(&it);
}

static void print_tables(void)
{
    printf("| code | size | memcpy GB/s | read GB/s | write GB/s | read / memcpy | write / memcpy "
           "| bar |\n| --- | --- | --- | --- | --- | --- | --- | --- |\n");
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        for (size_t row = 0; row < sizeof sizes / sizeof *sizes; row++)
            print_bulk_row(ecc, row);
    printf("\n| code | one reader, M reads/s | two readers | ratio | bar |\n"
           "| --- | --- | --- | --- | --- |\n");
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        print_readers_row(ecc);
    printf("\n| code | scrub of 64 MiB, ms |\n| --- | --- |\n");
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR; ecc++)
        print_scrub_row(ecc);
    printf("\n");
    print_steps();
}

int main(int argc, char **argv)
{
    if (argc == 1) {
        print_tables();
        return 0;
    }
    if (argc == 2 && strcmp(argv[1], "steps") == 0) {
        print_steps();
        return 0;
    }
    if (argc == 3 && strcmp(argv[1], "steps") == 0 && strtoul(argv[2], NULL, 10) > 0) {
        count_step(strtoul(argv[2], NULL, 10) * KIB);
        return 0;
    }
    for (rrmm_ecc_t ecc = RRMM_ECC_CRC; ecc <= RRMM_ECC_TMR && argc > 2; ecc++) {
        if (strcmp(argv[1], code_names[ecc]) == 0) {
            struct subject it = make_subject(sizes[0].size, ecc);

            if (argc > 3) {
                memset(it.plain, 0, it.size);
                bench_require(rrmm_safe_write(it.heap, it.object, 0, it.plain, it.size) == 0,
                              "the write failed");
            }
            small_calls(&it, strcmp(argv[2], "read") == 0 ? READ : WRITE, CALLS);
            drop_subject(&it);
            printf("%d\n", CALLS);
            return 0;
        }
    }
    fprintf(stderr, "usage: %s [steps [KIB] | crc|secded|dec|tmr read|write [zeros]]\n", argv[0]);
    return 2;
}
