/* The program's side of protection: its start, forks, mappings and statistics. */
#include "malloc/protect/protect.h"

#include "malloc/base/locks.h"
#include "malloc/protect/keeper.h"
#include "malloc/protect/regions.h"
#include "malloc/protect/requests.h"
#include "os/companion.h"
#include "os/error-stream.h"
#include "os/text.h"

#include <errno.h>
#include <unistd.h>

enum {
    REFUSED_STATUS = 125
};

static struct {
    rr_lock_t lock; /* for one request at a time; no other is taken under it */
    long process;   /* that has the keeper, or 0 */
    bool forking;
} protect;

static const char *remedy(rr_start_stage_t stage, int error)
{
    if (error == ENOMEM)
        return "there is no memory for it; raise the limit on memory";
    if (error == EMFILE || error == ENFILE)
        return "it has no descriptors; raise the limit on open files";
    switch (stage) {
    case RR_START_PAGE_SIZE:
        return "it needs pages of 4 KiB; use --protect=code";
    case RR_START_USERFAULTFD:
        return error == EPERM || error == EACCES
                   ? "userfaultfd is not permitted; give access to /dev/userfaultfd, grant "
                     "CAP_SYS_PTRACE, set vm.unprivileged_userfaultfd=1, or use --protect=code"
                   : "it needs the userfaultfd of Linux 6.8 or later; use --protect=code";
    case RR_START_PROC:
        return "it cannot read /proc/self; mount /proc, and leave the process dumpable";
    default:
        return "its thread cannot start; raise the limit on processes, or allow clone and "
               "close_range";
    }
}

static void complain(const char *what, rr_start_stage_t stage, int error)
{
    rr_text_t text = {.fd = rr_os_stderr_for_last_words()};
    rr_text_string(&text, "rrmm: ");
    rr_text_string(&text, what);
    rr_text_string(&text, ": ");
    rr_text_string(&text, remedy(stage, error));
    rr_text_string(&text, "\n");
    rr_text_flush(&text);
}

void rr_protect_start(const rr_protect_settings_t *settings)
{
    rr_keeper.settings = *settings;
    rr_start_stage_t stage;
    const int error = rr_keeper_start(&stage);
    if (error != 0) {
        complain("cannot protect", stage, error);
        _exit(REFUSED_STATUS);
    }
    protect.process = rr_os_process_id();
}

static void ask(rr_request_t request, const void *start, size_t size)
{
    /* The first test keeps a plain process off the keeper's page. */
    if (RR_LIKELY(protect.process == 0) || !rr_keeper.settings.rest || size == 0)
        return;
    rr_hold(&protect.lock);
    rr_request(request, (uintptr_t)start, (uintptr_t)start + size);
    rr_drop(&protect.lock);
}

void rr_protect_adopt(const void *start, size_t size)
{
    ask(RR_REQUEST_ADOPT, start, size);
}

void rr_protect_disown(const void *start, size_t size, bool keep)
{
    ask(keep ? RR_REQUEST_RETURN : RR_REQUEST_DISCARD, start, size);
}

/* The C library writes to blocks in the child before any handler runs, so nothing may rest then. */
void rr_protect_before_fork(void)
{
    if (protect.process == 0 || protect.process != rr_os_process_id())
        return;
    protect.forking = true;
    rr_keeper_pause();
    rr_request(RR_REQUEST_WAKE, 0, UINTPTR_MAX);
    rr_requests_hide_from_forks(true);
}

/* A child may have given up the rights that its parent had. To end it for that would break a
 * program that was right so far, so it goes on with what it can have, and says so. */
static void start_in_child(void)
{
    rr_start_stage_t stage;
    int error = rr_keeper_start(&stage);
    if (error != 0 && rr_keeper.settings.rest) {
        const rr_start_stage_t first_stage = stage;
        const int first_error = error;
        rr_keeper.settings.rest = false;
        error = rr_keeper_start(&stage);
        if (error == 0)
            complain("a forked process has only its code protected", first_stage, first_error);
    }
    if (error != 0)
        complain("a forked process is not protected", stage, error);
    protect.process = error == 0 ? rr_os_process_id() : 0;
}

void rr_protect_after_fork(bool in_child)
{
    if (!protect.forking)
        return;
    protect.forking = false;
    if (in_child) {
        rr_lock_init(&protect.lock);
        start_in_child();
    } else {
        rr_requests_hide_from_forks(false);
        rr_keeper_resume();
    }
}

void rr_protect_measure(rrmm_stats_t *stats)
{
    if (protect.process == 0 || protect.process != rr_os_process_id())
        return;
    stats->modes |= RRMM_MODE_PROTECT;
    stats->resting_bytes = (uint64_t)RR_PEEK(rr_keeper.resting_pages) * RR_REST_PAGE;
    stats->resident_bytes += (size_t)stats->resting_bytes;
    stats->sealed_bytes = RR_PEEK(rr_keeper.sealed_bytes);
    stats->corrected += RR_PEEK(rr_keeper.corrected);
    stats->uncorrectable += RR_PEEK(rr_keeper.uncorrectable);
    stats->protect_cpu_ns = RR_PEEK(rr_keeper.cpu_ns);
}
