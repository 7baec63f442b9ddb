/* Protection that cannot be had is refused, with the remedy; and what is off asks for nothing.
 * test-link: malloc
 * test-needs: test -f "$top_builddir"/.libs/librrmm-malloc.so */
#include "filter.h"
#include "lib/protected.h"

enum {
    UNPROTECTED = 3,
    REFUSED = 125,
    FILTER_MISSING = 0x00050000 | ENOSYS,
    CALL_PIDFD_OPEN = 434,
    CALL_CLOSE_RANGE = 436
};

static char *self;
static char said[512];

/* The status of this program, run with `options` under a filter. It ends well if it is protected.
 */
static int start(const char *options, const uint32_t *calls, size_t count, uint32_t action)
{
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    const pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        setenv("RRMM_OPTIONS", options, 1);
        CHECK(filter_listed_calls(calls, count, action, FILTER_ALLOW));
        execl(self, self, "start", (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    close(ends[1]);
    const int status = status_of(child);
    const ssize_t length = read(ends[0], said, sizeof said - 1);
    said[length] = '\0';
    close(ends[0]);
    CHECK(WIFEXITED(status) && (length == 0 || strchr(said, '\n') == said + length - 1));
    return WEXITSTATUS(status);
}

static const uint32_t userfaultfd[] = {SYS_userfaultfd, SYS_ioctl};

static void without_permission(void)
{
    CHECK_EQ(start("protect=1", userfaultfd, 2, FILTER_REFUSE), REFUSED);
    CHECK(strstr(said, "/dev/userfaultfd") && strstr(said, "--protect=code"));
}

static void without_userfaultfd(void)
{
    CHECK_EQ(start("protect=1", userfaultfd, 2, FILTER_MISSING), REFUSED);
    CHECK(strstr(said, "Linux 6.8") && strstr(said, "--protect=code"));
}

static void without_a_thread(void)
{
    CHECK_EQ(start("protect=code", (uint32_t[]){SYS_clone}, 1, FILTER_REFUSE), REFUSED);
    CHECK(strstr(said, "its thread cannot start"));
}

static void code_and_real_time_need_no_new_kernel(void)
{
    static const uint32_t newer[] = {SYS_userfaultfd, SYS_ioctl, CALL_PIDFD_OPEN, CALL_CLOSE_RANGE};
    CHECK_EQ(start("protect=code", newer, 4, FILTER_MISSING), 0);
    CHECK_EQ(start("protect=1,realtime=1M", newer, 4, FILTER_MISSING), 0);
    CHECK_EQ(*said, '\0');
}

static void off_makes_none_of_the_calls(void)
{
    static const uint32_t calls[] = {SYS_userfaultfd, SYS_ioctl, SYS_clone, SYS_prctl,
                                     SYS_nanosleep};
    CHECK_EQ(start("protect=0", calls, 5, FILTER_KILL_PROCESS), UNPROTECTED);
}

int main(int argc, char **argv)
{
    if (argc > 1) {
        free(fill(malloc(GROUP), GROUP, 1));
        const bool protected = (stats_now().modes & RRMM_MODE_PROTECT) != 0;
        if (protected)
            AWAIT(stats_now().sealed_bytes != 0);
        return protected ? EXIT_SUCCESS : UNPROTECTED;
    }
    if (is_emulated() || !can_filter_system_calls() || (size_t)getpagesize() != PAGE)
        skip_test("needs seccomp, and pages of 4 KiB");
    self = argv[0];
    RUN(without_permission);
    RUN(without_userfaultfd);
    RUN(without_a_thread);
    RUN(code_and_real_time_need_no_new_kernel);
    RUN(off_makes_none_of_the_calls);
    return 0;
}
