/* Liberties that real programs take and glibc forgives: a raw fork, exit from a signal handler, and
 * freeing memory that is still locked. */
#include "lib/cases.h"
#include "malloc/base/locks.h"

#include <pthread.h>
#include <rrmm/malloc.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

static void *tell_owner(void *owner)
{
    rrmm_free(rrmm_malloc(1));
    *(rr_owner_t **)owner = rr_tls.owner;
    return NULL;
}

/* libc's record of the thread's id is then stale, and must not make the thread look dead. */
static void raw_fork_keeps_threads_apart(void)
{
    const pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, NULL, NULL, NULL, NULL);
    if (child == 0) {
        rr_owner_t *first, *second;
        pthread_t thread;
        tell_owner(&first);
        CHECK_EQ(pthread_create(&thread, NULL, tell_owner, &second), 0);
        CHECK_EQ(pthread_join(thread, NULL), 0);
        CHECK(first != second);
        _exit(EXIT_SUCCESS);
    }
    CHECK_EQ(child_status(child), 0);
}

static void one_locked_page_holds_little_back(void)
{
    enum {
        BLOCKS = 2400,
        SIZE = 64 << 10
    };
    static char *blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++) {
        blocks[i] = rrmm_malloc(SIZE);
        CHECK(blocks[i] != NULL);
        memset(blocks[i], 1, SIZE);
    }
    if (mlock(blocks[BLOCKS * 2 / 3], 1) != 0)
        skip_test("no page can be locked");
    for (size_t i = BLOCKS; i-- != 0;)
        rrmm_free(blocks[i]);
    rrmm_stats_t stats;
    CHECK_EQ(rrmm_stats(&stats), 0);
    CHECK_LE(stats.resident_bytes, 24 * RR_MIB);
    CHECK_EQ(rrmm_verify(), 0);
}

static void leave(int signal_number)
{
    (void)signal_number;
    exit(EXIT_SUCCESS); /* NOLINT(bugprone-signal-handler): the liberty under test */
}

/* Checking mode stops for a misuse with its lock dropped, but a freed block that has been made
 * unwritable faults with the lock held. */
static int exit_inside_free(void)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    void *block = rrmm_aligned_alloc(page, page);
    CHECK(block != NULL && mprotect(block, page, PROT_READ) == 0);
    signal(SIGSEGV, leave);
    rrmm_free(block);
    return EXIT_FAILURE;
}

static void exit_in_a_handler_does_not_hang(void)
{
    CHECK_EQ(system("RRMM_OPTIONS=check=1,stats=1 timeout 60 $EMULATOR ./test exit"), 0);
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "exit") == 0)
        return exit_inside_free();
    CASE(raw_fork_keeps_threads_apart);
    CASE(one_locked_page_holds_little_back);
    CASE(exit_in_a_handler_does_not_hang);
    return cases_status();
}
