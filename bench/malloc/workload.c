/* Runs one synthetic workload, named on the command line, and prints its time. */
#include "workload.h"

#include <dlfcn.h>
#include <string.h>

enum {
    MAX_PARAMETERS = 4,
    STATUS_USAGE = 2
};

static const struct workload {
    const char *name;
    workload_fn *run;
    const char *parameters[MAX_PARAMETERS];
} workloads[] = {
    {"fixed", workload_fixed, {"THREADS", "SIZE", "CALLS"}},
    {"random", workload_random, {"THREADS", "LARGEST", "LIVE", "CALLS"}},
    {"live", workload_live, {"LARGEST", "LIVE", "CALLS"}},
    {"rebuild", workload_rebuild, {"LARGEST", "LIVE", "ROUNDS"}},
    {"handoff", workload_handoff, {"PAIRS", "LARGEST", "CALLS"}},
    {"churn", workload_churn, {"THREADS", "LARGEST", "GENERATIONS"}},
    {"sweep-malloc", workload_sweep_malloc, {"LARGEST"}},
    {"sweep-calloc", workload_sweep_calloc, {"LARGEST"}},
    {"sweep-realloc", workload_sweep_realloc, {"LARGEST"}},
    {"sweep-free", workload_sweep_free, {"LARGEST"}},
    {"batches", workload_batches, {"SMALLEST", "LARGEST", "MIB"}},
    {"pause-in-order", workload_pause_in_order, {"SIZE", "MIB", "RUNS"}},
    {"pause-at-random", workload_pause_at_random, {"SIZE", "MIB", "RUNS"}},
    {"pause-thinned", workload_pause_thinned, {"SIZE", "MIB", "RUNS"}},
};
static const size_t workload_count = sizeof workloads / sizeof *workloads;

static size_t parameter_count(const struct workload *workload)
{
    size_t count = 0;
    while (count < MAX_PARAMETERS && workload->parameters[count] != NULL) {
        count++;
    }
    return count;
}

static int usage(void)
{
    fputs("usage: workload provider\n", stderr);
    for (size_t i = 0; i < workload_count; i++) {
        fprintf(stderr, "       workload %s", workloads[i].name);
        for (size_t j = 0; j < parameter_count(&workloads[i]); j++) {
            fprintf(stderr, " %s", workloads[i].parameters[j]);
        }
        fputc('\n', stderr);
    }
    return STATUS_USAGE;
}

/* The loader only warns of a library that it cannot preload, so the runner asks who serves us. */
static int print_provider(void)
{
    Dl_info found;
    bench_require(dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found) != 0, "finding malloc");
    puts(found.dli_fname);
    return EXIT_SUCCESS;
}

static int run(const struct workload *workload, size_t count, char *const words[])
{
    size_t parameters[MAX_PARAMETERS];
    if (count != parameter_count(workload)) {
        return usage();
    }
    for (size_t i = 0; i < count; i++) {
        char *end = NULL;
        const unsigned long long value = strtoull(words[i], &end, 10);
        if (*end != '\0' || value == 0 || value > UINT32_MAX) {
            fprintf(stderr, "workload: %s must be from 1 to 2^32 - 1\n", workload->parameters[i]);
            return STATUS_USAGE;
        }
        parameters[i] = (size_t)value;
    }
    printf("time: %.9f\n", workload->run(parameters));
    return EXIT_SUCCESS;
}

int main(int argc, char *argv[])
{
    if (argc == 2 && strcmp(argv[1], "provider") == 0) {
        return print_provider();
    }
    for (size_t i = 0; argc >= 2 && i < workload_count; i++) {
        if (strcmp(argv[1], workloads[i].name) == 0) {
            return run(&workloads[i], (size_t)argc - 2, &argv[2]);
        }
    }
    return usage();
}
