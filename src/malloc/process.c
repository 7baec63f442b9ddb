/* Start-up, fork and exit handling. Start-up needs no constructor, since other libraries'
 * constructors may allocate first, and calls nothing that could allocate. */
#include "malloc/process.h"

#include "malloc/arena/tuning.h"
#include "malloc/base/gate.h"
#include "malloc/local-names.h"
#include "malloc/modes/checking.h"
#include "malloc/modes/fork-fallback.h"
#include "malloc/modes/hardening.h"
#include "malloc/modes/profile/profile.h"
#include "malloc/modes/realtime.h"
#include "malloc/options.h"
#include "malloc/thread/threads.h"
#include "os/error-stream.h"
#include "os/exit.h"
#include "os/process.h"
#include "os/wait.h"
#include "protect/client.h"

#include <pthread.h>

const rr_engine_t *_Atomic rr_chosen_engine;

static struct {
    rr_lock_t lock;
    rr_options_t options; /* all zero without RRMM_OPTIONS, so libmodes stays untouched */
    bool forwarding;
} process;

bool rr_process_is_protected(void)
{
    return process.options.protect.mode != RR_PROTECT_OFF;
}

static void start_protection(char **environment)
{
    const bool is_realtime = process.options.realtime != 0;
    rr_protect_settings_t settings = rr_options_protection(&process.options);

    rr_protect_start(&settings, environment, is_realtime ? rr_realtime_heap() : NULL);
    if (is_realtime)
        rr_realtime_scrub_on_request(rr_protect_scrub_requests());
}

static bool wants_profile(void)
{
    return process.options.profile_length != 0 || process.options.profile_signal != 0;
}

static const rr_engine_t *start_profile(const rr_engine_t *engine, const rr_options_t *options)
{
    return rr_profile_start(
        engine, &(rr_profile_settings_t){.name = options->profile,
                                         .name_length = options->profile_length,
                                         .rate = options->profile_rate,
                                         .signal = options->profile_signal,
                                         .process = options->profile_pid,
                                         .fast = options->realtime == 0 && !options->check});
}

static const rr_engine_t *choose_engine(char *const *environment)
{
    const rr_options_t *options = &process.options;
    const rr_engine_t *engine = rr_forwarding_start();
    process.forwarding = engine != NULL;
    if (process.forwarding)
        return engine;

    const char *settings = rr_os_secure_getenv(environment, "RRMM_OPTIONS");
    if (settings != NULL) {
        rr_os_record_stderr();
        process.options = rr_options_parse(settings);
    }
    if (options->realtime != 0) {
        engine = rr_realtime_start(&(rr_realtime_settings_t){
            .size = options->realtime,
            .pi = options->pi,
            .repairs = rr_process_is_protected(),
            .huge_pages = options->huge != RR_HUGE_NEVER,
            .caches = !options->check && !options->harden && !wants_profile()});
    } else {
        engine = options->harden && !options->check ? rr_hardening_start() : &rr_tiers;
        rr_tuning.huge_spans = options->huge == RR_HUGE_AUTO;
        rr_tuning.huge_all = options->huge == RR_HUGE_ALWAYS;
        rr_threads_start(!options->check);
    }
    if (options->check)
        engine = rr_checking_start(engine);
    if (wants_profile())
        engine = start_profile(engine, options);
    return rr_fork_fallback_start(engine);
}

const rr_engine_t *rr_process_start(char *const *environment)
{
    const int cancel_state = rr_cancel_disable();
    rr_malloc_lock(&process.lock);
    const rr_engine_t *engine = RR_LOAD(rr_chosen_engine); /* the lock orders it */
    if (engine == NULL) {
        engine = choose_engine(environment);
        /* Release: a thread that sees the engine sees all that starting it wrote. */
        atomic_store_explicit(&rr_chosen_engine, engine, memory_order_release);
    }
    rr_malloc_unlock(&process.lock);
    rr_cancel_restore(cancel_state);
    return engine;
}

static void resume_in_child(void)
{
    rr_lock_init(&process.lock);
    rr_engine()->locks(rr_lock_init);
    if (process.options.realtime != 0)
        rr_realtime_after_fork();
    else
        rr_threads_after_fork();
    if (wants_profile())
        rr_profile_after_fork();
}

static void before_fork(void)
{
    if (rr_is_in_call()) {
        rr_tls.unguarded_forks++;
        return;
    }
    /* Another handler may be a cancellation point, and cancellation would leave the gate closed. */
    if (rr_tls.forks == 0)
        rr_tls.cancel_state = (uint8_t)rr_cancel_disable();
    rr_gate_close();
}

static void after_fork(bool in_child)
{
    if (rr_tls.unguarded_forks != 0) {
        rr_tls.unguarded_forks--;
        return;
    }
    if (in_child)
        rr_gate_reset_in_child();
    rr_gate_open(in_child ? resume_in_child : NULL);
    rr_fork_fallback_free_deferred();
    if (rr_tls.forks == 0)
        rr_cancel_restore(rr_tls.cancel_state);
}

static void after_fork_in_parent(void)
{
    after_fork(false);
}

static void after_fork_in_child(void)
{
    after_fork(true);
    if (rr_process_is_protected())
        rr_protect_in_child();
}

static void print_stats(int fd)
{
    rr_local_stats_print(fd, process.options.json ? RRMM_STATS_JSON : 0);
}

static void at_exit(void)
{
    if (wants_profile())
        rr_profile_at_exit();
    if (rr_is_in_call())
        return;
    if (process.options.check) {
        const rr_gate_token_t token = rr_gate_enter_to_read();
        rr_checking_finish();
        rr_gate_leave(token);
    }
    if (process.options.stats)
        rr_os_report_to_stderr(print_stats);
}

/* Runs as early as possible: the first fork handlers to be registered are the last to run before a
 * fork, which keeps the gate closed for the shortest time. */
static void at_load(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    rr_process_start(RR_CONSTRUCTOR_ENVIRONMENT(environment));
    if (rr_process_is_protected())
        start_protection(RR_CONSTRUCTOR_ENVIRONMENT(environment));
    if (!process.forwarding)
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    if (process.options.stats || process.options.profile_length != 0)
        rr_os_keep_stderr_at_exit();
    if (process.options.stats || process.options.check || wants_profile())
        rr_os_at_exit_last(at_exit);
}
RR_CONSTRUCTOR(at_load, 00101);
