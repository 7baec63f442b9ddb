/* Runs a program, which any system call but those listed will kill: sandbox NUMBER... -- PROGRAM...
 */
#include "check.h"
#include "filter.h"

#include <string.h>
#include <sys/resource.h>

int main(int argc, char **argv)
{
    uint32_t numbers[FILTER_MOST_CALLS];
    size_t count = 0;
    int word = 1;
    for (; word < argc && strcmp(argv[word], "--") != 0; word++) {
        CHECK(count < FILTER_MOST_CALLS);
        numbers[count++] = (uint32_t)strtoul(argv[word], NULL, 0);
    }
    CHECK(word + 1 < argc && setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    if (!can_filter_system_calls())
        skip_test("no seccomp");
    CHECK(filter_listed_calls(numbers, count, FILTER_ALLOW, FILTER_KILL_PROCESS));
    execvp(argv[word + 1], argv + word + 1);
    return EXIT_FAILURE;
}
