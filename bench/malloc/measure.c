/* Runs one program on one allocator and records its times and peak resident memory.
 *
 * Linux carries a process's peak across exec, so a program started straight from the runner would
 * report the runner's size. Started from here, it inherits less than any dynamic program needs. */
#include "bench.h"

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    ARG_REPORT = 1,
    ARG_LIBRARY,
    ARG_PROGRAM
};
enum {
    STATUS_USAGE = 2,
    STATUS_NOT_STARTED = 127,
    STATUS_SIGNAL_BASE = 128
};

static _Noreturn void become_program(const char *library, char *const command[])
{
    if (setenv("LD_PRELOAD", library, 1) == 0) {
        execvp(command[0], command);
    }
    perror(command[0]);
    _exit(STATUS_NOT_STARTED);
}

static double seconds_of(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

int main(int argc, char *argv[])
{
    if (argc <= ARG_PROGRAM) {
        fputs("usage: measure REPORT LIBRARY PROGRAM [ARGUMENT...]\n"
              "Writes wall seconds, CPU seconds, peak KiB and page faults to REPORT.\n"
              "LIBRARY may be empty.\n",
              stderr);
        return STATUS_USAGE;
    }

    const uint64_t start = bench_now_ns();
    const pid_t child = fork();
    bench_require(child >= 0, "fork");
    if (child == 0) {
        become_program(argv[ARG_LIBRARY], &argv[ARG_PROGRAM]);
    }

    int status = 0;
    struct rusage usage;
    bench_require(wait4(child, &status, 0, &usage) == child, "wait4");
    const double seconds = bench_seconds_since(start);

    FILE *report = fopen(argv[ARG_REPORT], "w");
    bench_require(report != NULL, "opening the report");
    fprintf(report, "%.6f %.6f %ld %ld\n", seconds,
            seconds_of(usage.ru_utime) + seconds_of(usage.ru_stime), usage.ru_maxrss,
            usage.ru_minflt + usage.ru_majflt);
    bench_require(fclose(report) == 0, "writing the report");
    return WIFEXITED(status) ? WEXITSTATUS(status) : STATUS_SIGNAL_BASE + WTERMSIG(status);
}
