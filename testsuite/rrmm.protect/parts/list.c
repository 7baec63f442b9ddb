/* Makes a list of 5,000 nodes. Once that is covered, it calls `pause_here` twice, and crashes. */
#include "await.h"

#include <rrmm/malloc.h>

#include <signal.h>

#pragma weak rrmm_stats

struct node {
    struct node *next;
    char padding[1000];
};

struct node *head;

__attribute__((noinline)) void pause_here(void);
void pause_here(void)
{
    __asm__ volatile("");
}

static rrmm_stats_t stats_now(void)
{
    rrmm_stats_t stats;

    CHECK(&rrmm_stats != NULL && rrmm_stats(&stats) == 0);
    return stats;
}

int main(void)
{
    for (int i = 0; i < 5000; i++) {
        struct node *const node = calloc(1, sizeof *node);

        CHECK(node != NULL);
        *node = (struct node){head, {1}};
        head = node;
    }
    AWAIT(stats_now().resting_bytes >= 5000 * sizeof *head);
    pause_here();
    /* Each pass adds to the monitor's time. */
    for (int passes = 0; passes < 8; passes++) {
        const uint64_t before = stats_now().protect_cpu_ns;

        AWAIT(stats_now().protect_cpu_ns != before);
    }
    pause_here();
    printf("%d faults, and the change is %d\n", (int)stats_now().corrected, head->padding[0]);
    fflush(stdout);
    return raise(SIGSEGV);
}
