/* Draws bytes of physical RAM, evenly from the page frames that some processes map. It only reads,
 * and needs root to see frame numbers.
 *
 *     frames SEED COUNT PID...   prints COUNT physical addresses on one line */
#include "bench.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define ENTRY_PRESENT (UINT64_C(1) << 63)
#define ENTRY_FRAME   ((UINT64_C(1) << 55) - 1)

enum {
    PAGE = 4096,
    MOST_FRAMES = 1 << 20,
    BATCH = 512
};

/* Each once, though several mappings may share it. */
static uint32_t frames[MOST_FRAMES], frame_count;
static bool listed[MOST_FRAMES];

static void add_pages(int pagemap, uint64_t first, uint64_t end)
{
    uint64_t entries[BATCH];
    for (uint64_t page = first; page < end; page += BATCH) {
        const size_t count = end - page < BATCH ? (size_t)(end - page) : BATCH;
        const size_t size = count * sizeof *entries;
        bench_require(pread(pagemap, entries, size, (off_t)(page * sizeof *entries)) ==
                          (ssize_t)size,
                      "reading pagemap");
        for (size_t i = 0; i < count; i++) {
            if ((entries[i] & ENTRY_PRESENT) == 0)
                continue;
            const uint64_t frame = entries[i] & ENTRY_FRAME;
            bench_require(frame != 0 && frame < MOST_FRAMES, "it needs root, and at most 4 GiB");
            if (!listed[frame])
                frames[frame_count++] = (uint32_t)frame;
            listed[frame] = true;
        }
    }
}

static int open_proc(const char *pid, const char *name)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%s/%s", pid, name);
    const int fd = open(path, O_RDONLY);
    bench_require(fd >= 0, path);
    return fd;
}

static void add_process(const char *pid)
{
    const int pagemap = open_proc(pid, "pagemap");
    FILE *maps = fdopen(open_proc(pid, "maps"), "r");
    bench_require(maps != NULL, "fdopen");
    for (char line[2 * PAGE], *rest; fgets(line, sizeof line, maps) != NULL;) {
        const uint64_t start = strtoull(line, &rest, 16), end = strtoull(rest + 1, NULL, 16);
        /* [vdso], [vvar] and [vsyscall] are the kernel's. */
        if (strstr(line, " [v") == NULL)
            add_pages(pagemap, start / PAGE, end / PAGE);
    }
    fclose(maps);
    close(pagemap);
}

int main(int argc, char **argv)
{
    bench_require(argc > 3, "usage: frames SEED COUNT PID...");
    uint64_t random = strtoull(argv[1], NULL, 10);
    for (int i = 3; i < argc; i++)
        add_process(argv[i]);
    bench_require(frame_count != 0, "the processes have ended");
    for (unsigned long left = strtoul(argv[2], NULL, 10); left != 0; left--) {
        const uint64_t frame = frames[bench_random_below(&random, frame_count)];
        printf(" %" PRIu64, frame * PAGE + bench_random_below(&random, PAGE));
    }
    putchar('\n');
    return 0;
}
