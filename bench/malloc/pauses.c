/* The longest single call of malloc or free, in the thread's CPU time, while a heap grows and is
 * freed. Each run is a new process, and each call counts with its least time in any of them: that
 * leaves out the stalls of the machine itself, which fall on other calls each time. */
#include "workload.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum order {
    IN_ORDER,
    AT_RANDOM,
    THINNED
};
enum {
    THIN_STRIDE = 16 /* one block in this many outlives the first pass */
};

static uint64_t cpu_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (uint64_t)now.tv_sec * BENCH_NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

/* Apart from the heap that is measured. */
static void *map(size_t size, int sharing)
{
    void *memory =
        mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    bench_require(memory != MAP_FAILED, "out of memory");
    return memory;
}

/* Books the call that began at `start`, and gives the time now. */
static uint64_t book(float *least_ns, uint64_t start)
{
    const uint64_t now = cpu_ns();
    if (*least_ns == 0 || (float)(now - start) < *least_ns)
        *least_ns = (float)(now - start);
    return now;
}

static void shuffle(void **blocks, size_t count)
{
    uint64_t seed = 0;
    for (size_t left = count; left > 1; left--) {
        void **other = &blocks[bench_random_below(&seed, (uint32_t)left)], *block = *other;
        *other = blocks[left - 1];
        blocks[left - 1] = block;
    }
}

static void grow_and_free(enum order order, size_t size, size_t count, float *least_ns)
{
    void **blocks = map(count * sizeof *blocks, MAP_PRIVATE);
    for (size_t i = 0; i < count; i++) {
        const uint64_t start = cpu_ns();
        blocks[i] = malloc(size);
        book(least_ns++, start);
        touch(blocks[i], size);
    }
    if (order == AT_RANDOM)
        shuffle(blocks, count);
    uint64_t start = cpu_ns();
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            if (pass == (order == THINNED && i % THIN_STRIDE == 0)) {
                free(blocks[i]);
                start = book(least_ns++, start);
            }
        }
    }
}

static double longest_call(enum order order, const size_t *parameters)
{
    const size_t size = parameters[0], count = (parameters[1] << 20) / size;
    bench_require(count != 0, "SIZE is more than the heap");
    float *least_ns = map(2 * count * sizeof *least_ns, MAP_SHARED), longest = 0;
    for (size_t run = 0; run < parameters[2]; run++) {
        const pid_t child = fork();
        if (child == 0) {
            /* The child's first write to each shared page would be a fault inside a timed call. */
            for (size_t i = 0; i < 2 * count; i++)
                ((volatile float *)least_ns)[i] = least_ns[i];
            grow_and_free(order, size, count, least_ns);
            _exit(EXIT_SUCCESS);
        }
        int status;
        bench_require(child > 0 && waitpid(child, &status, 0) == child && status == 0, "a run");
    }
    for (size_t i = 0; i < 2 * count; i++)
        longest = least_ns[i] > longest ? least_ns[i] : longest;
    return (double)longest / (double)BENCH_NS_PER_SECOND;
}

double workload_pause_in_order(const size_t *parameters)
{
    return longest_call(IN_ORDER, parameters);
}

double workload_pause_at_random(const size_t *parameters)
{
    return longest_call(AT_RANDOM, parameters);
}

double workload_pause_thinned(const size_t *parameters)
{
    return longest_call(THINNED, parameters);
}
