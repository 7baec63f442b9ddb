/* The allocator's life in a process: start, fork and exit. The start needs no constructor, since
 * other libraries' constructors may allocate first, and calls nothing that could come back here. */
#include "malloc/process.h"

#include "malloc/modes/checking.h"
#include "malloc/modes/realtime.h"
#include "malloc/options.h"
#include "malloc/thread/threads.h"
#include "os/process.h"
#include "os/streams.h"

#include <pthread.h>

const rr_engine_t *_Atomic rr_chosen_engine;

static struct {
    rr_lock_t lock;
    rr_options_t options;
    bool forwarding;
    rr_os_stderr_t stats_out;
} process;

static const rr_engine_t *choose_engine(char *const *environment)
{
    const rr_options_t *options = &process.options;
    const rr_engine_t *engine = rr_forwarding_start();
    process.forwarding = engine != NULL;
    if (process.forwarding)
        return engine;

    process.options = rr_options_parse(rr_os_setting(environment, "RRMM_OPTIONS"));
    if (options->stats)
        process.stats_out = rr_os_keep_stderr();
    if (options->realtime != 0) {
        engine = rr_realtime_start(options->realtime);
    } else {
        engine = &rr_tiers;
        rr_threads_start(!options->check);
    }
    return options->check ? rr_checking_start(engine) : engine;
}

const rr_engine_t *rr_process_start(char *const *environment)
{
    rr_hold(&process.lock);
    const rr_engine_t *engine = RR_PEEK(rr_chosen_engine); /* the lock orders it */
    if (engine == NULL) {
        engine = choose_engine(environment);
        /* Release: a thread that sees the engine sees all that starting it wrote. */
        atomic_store_explicit(&rr_chosen_engine, engine, memory_order_release);
    }
    rr_drop(&process.lock);
    return engine;
}

static void before_fork(void)
{
    /* A signal handler has called fork in the middle of a call, and would wait for itself. */
    if (rr_self.locks_held != 0) {
        rr_self.unguarded_forks++;
        return;
    }
    rr_os_streams_before_fork();
    rr_engine()->locks(rr_hold);
    rr_self.forking = true;
}

/* Tells whether before_fork took the locks. */
static bool end_fork(void)
{
    if (rr_self.unguarded_forks != 0) {
        rr_self.unguarded_forks--;
        return false;
    }
    rr_self.forking = false;
    return true;
}

static void after_fork_in_parent(void)
{
    if (!end_fork())
        return;
    rr_engine()->locks(rr_drop);
    rr_os_streams_after_fork(false);
}

static void after_fork_in_child(void)
{
    if (!end_fork())
        return;
    rr_lock_init(&process.lock);
    rr_engine()->locks(rr_lock_init);
    rr_self.locks_held = 0;
    rr_os_streams_after_fork(true);
    if (process.options.realtime != 0)
        rr_realtime_after_fork();
    else
        rr_threads_after_fork();
}

/* As early as can be, because the first fork handlers to be registered are the last to run before
 * a fork: others may wait for threads that need to allocate. librrmm-malloc is even initialised
 * before libc has set environ, so it takes the copy that glibc passes to constructors. */
#ifdef __GLIBC__
#define CONSTRUCTOR_ENVIRONMENT(argument) (argument)
#else
#define CONSTRUCTOR_ENVIRONMENT(argument) ((void)(argument), NULL)
#endif

__attribute__((constructor(101))) static void at_load(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    rr_process_start(CONSTRUCTOR_ENVIRONMENT(environment));
    if (!process.forwarding)
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

__attribute__((destructor(101))) static void at_exit(void)
{
    /* A signal handler has called exit in the middle of a call, and would wait for itself. */
    if (rr_self.locks_held != 0)
        return;
    if (process.options.check)
        rr_checking_finish();
    if (process.options.stats)
        rrmm_stats_print(rr_os_kept_stderr(&process.stats_out),
                         process.options.json ? RRMM_STATS_JSON : 0);
}
