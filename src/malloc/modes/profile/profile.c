/* Decides when a profile is written, and under which name:
 *
 *   NAME.PID.N     on demand, numbered from 1
 *   NAME.PID.oom   when an allocation fails, since the program may then abort or free everything
 *   NAME.PID       at exit; plain NAME for the process named by profile_pid */
#include "malloc/modes/profile/profile.h"

#include "malloc/modes/profile/pprof-format.h"
#include "malloc/modes/profile/samples.h"
#include "malloc/modes/profile/sampling.h"
#include "os/error-stream.h"
#include "os/identity.h"
#include "os/memory.h"
#include "os/output-file.h"
#include "os/stack.h"

#include <errno.h>
#include <string.h>

enum {
    MAX_NUMBER_LENGTH = sizeof ".4294967295" - 1,
    MAX_NAME_LENGTH = PATH_MAX - 4 * MAX_NUMBER_LENGTH - sizeof ".part",
    OUTPUT_BUFFERS = 3 /* a request, a failure and the exit may coincide */
};

typedef enum {
    TO_PATH,   /* rrmm_profile_write, with a path */
    NUMBERED,  /* the same without one */
    AT_SIGNAL, /* this and the rest have no caller to return an error to */
    AT_FAILURE,
    AT_EXIT
} trigger_t;

static struct {
    bool on;
    unsigned process;
    /* Relaxed: the numbers only have to be unique. */
    _Atomic uint32_t dumps, drafts;
    char name[MAX_NAME_LENGTH + 1];
    /* Held while the .oom file is written, so that no other thread gets NULL and aborts first. */
    rr_lock_t failure_lock;
    uint64_t failure_threshold; /* the live bytes from which a failure rewrites the .oom file */
    /* The buffers are preallocated, so that a process that is out of memory can write. One is
     * claimed with acquire order, and released with release order. */
    _Atomic uint32_t in_use[OUTPUT_BUFFERS];
    rr_output_t *buffers;
} profile;

/* strerror may allocate. */
static const char *reason_for(int error)
{
    switch (error) {
    case ENOENT:
    case ENOTDIR:
        return "no such directory";
    case EACCES:
    case EPERM:
    case EROFS:
        return "permission denied";
    case EISDIR:
        return "it is a directory";
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return "no space";
    case EMFILE:
    case ENFILE:
        return "no free descriptor";
    case ENOMEM:
        return "out of memory";
    case ENAMETOOLONG:
        return "the name is too long";
    default:
        return "the system refused";
    }
}

static char *append(char *end, const char *string)
{
    const size_t length = strlen(string);
    return (char *)memcpy(end, string, length + 1) + length;
}

static char *append_number(char *end, uint32_t number)
{
    char digits[MAX_NUMBER_LENGTH + 1] = "", *first = digits + MAX_NUMBER_LENGTH;
    do
        *--first = (char)('0' + number % 10);
    while ((number /= 10) != 0);
    *--first = '.';
    return append(end, first);
}

static uint32_t next(_Atomic uint32_t *counter)
{
    return atomic_fetch_add_explicit(counter, 1, memory_order_relaxed) + 1;
}

static void choose_names(rr_output_t *output, trigger_t trigger, const char *stem)
{
    const uint32_t process = (uint32_t)rr_os_thread_id().process;
    char *end = append(output->path, stem);
    if (trigger != TO_PATH && (trigger != AT_EXIT || process != profile.process))
        end = append_number(end, process);
    if (trigger == AT_FAILURE)
        append(end, ".oom");
    /* Skip existing files, as exec keeps the PID but restarts the count. */
    if (trigger == NUMBERED || trigger == AT_SIGNAL)
        do
            append_number(end, next(&profile.dumps));
        while (rr_os_file_exists(output->path));
    do {
        end = append_number(append(output->temporary, output->path), process);
        append(append_number(end, next(&profile.drafts)), ".part");
    } while (rr_os_file_exists(output->temporary));
}

static size_t size_of_outputs(size_t count)
{
    return rr_align_up(count * sizeof(rr_output_t), rr_os_page_size());
}

/* Returns OUTPUT_BUFFERS if all are in use. */
static size_t claim_buffer(void)
{
    size_t i = 0;
    while (i < OUTPUT_BUFFERS &&
           atomic_exchange_explicit(&profile.in_use[i], true, memory_order_acquire))
        i++;
    return i;
}

/* `stem` is the profile's name, or for TO_PATH the file's. */
static int write_profile(trigger_t trigger, const char *stem)
{
    const size_t buffer = claim_buffer();
    rr_output_t *output =
        buffer < OUTPUT_BUFFERS ? &profile.buffers[buffer] : rr_os_map(size_of_outputs(1));
    int error = ENOMEM;
    if (output != NULL) {
        choose_names(output, trigger, stem);
        output->fill = rr_pprof_put;
        error = rr_os_replace_file(output);
    }
    if (error != 0 && trigger >= AT_SIGNAL)
        rr_os_warn((const char *[]){"profile: cannot write ", output != NULL ? output->path : stem,
                                    ": ", reason_for(error), NULL});
    if (buffer < OUTPUT_BUFFERS)
        atomic_store_explicit(&profile.in_use[buffer], false, memory_order_release);
    else if (output != NULL)
        rr_os_unmap(output, size_of_outputs(1));
    return error;
}

int rr_profile_write(const char *path)
{
    if (!profile.on)
        return ENOTSUP;
    if (path != NULL && *path == '\0')
        return ENOENT;
    if (path != NULL && strnlen(path, PATH_MAX) > MAX_NAME_LENGTH)
        return ENAMETOOLONG;
    return path != NULL ? write_profile(TO_PATH, path) : write_profile(NUMBERED, profile.name);
}

static void at_signal(int number)
{
    (void)number;
    write_profile(AT_SIGNAL, profile.name);
}

/* Writes again only after the heap has grown by 1/8, which bounds the number of writes. */
static void at_failure(void)
{
    rr_malloc_lock(&profile.failure_lock);
    const uint64_t live = rr_samples_live_bytes();
    if (live >= profile.failure_threshold) {
        profile.failure_threshold = live + live / 8 + 1;
        write_profile(AT_FAILURE, profile.name);
    }
    rr_malloc_unlock(&profile.failure_lock);
}

void rr_profile_at_exit(void)
{
    if (profile.on)
        write_profile(AT_EXIT, profile.name);
}

void rr_profile_after_fork(void)
{
    if (!profile.on)
        return;
    RR_STORE(profile.dumps, 0);
    rr_lock_init(&profile.failure_lock);
    profile.failure_threshold = 0;
    for (size_t i = 0; i < OUTPUT_BUFFERS; i++)
        RR_STORE(profile.in_use[i], false);
    rr_sampling_reseed();
}

/* Makes the name absolute, as a daemon changes its directory. */
static bool set_name(const char *name, size_t length)
{
    size_t at = *name == '/' ? 0 : rr_os_current_directory(profile.name, MAX_NAME_LENGTH);
    if (at != 0 && profile.name[at - 1] != '/')
        profile.name[at++] = '/';
    if (length > MAX_NAME_LENGTH - at)
        return false;
    memcpy(profile.name + at, name, length);
    profile.name[at + length] = '\0';
    return true;
}

static const rr_engine_t *disable_with_warning(const rr_engine_t *inner, const char *reason)
{
    rr_os_warn((const char *[]){"profile: off: ", reason, NULL});
    return inner;
}

const rr_engine_t *rr_profile_start(const rr_engine_t *inner, const rr_profile_settings_t *settings)
{
    if (settings->name_length == 0)
        return disable_with_warning(inner, "profile_signal needs profile");
    if (!RR_OS_WALKS_STACKS)
        return disable_with_warning(inner, "cannot read call stacks on this processor");
    if (!set_name(settings->name, settings->name_length))
        return disable_with_warning(inner, reason_for(ENAMETOOLONG));
    profile.buffers = rr_os_map(size_of_outputs(OUTPUT_BUFFERS));
    const rr_engine_t *engine =
        profile.buffers != NULL
            ? rr_sampling_start(inner, settings->rate, settings->fast, at_failure)
            : NULL;
    if (engine == NULL)
        return disable_with_warning(inner, reason_for(ENOMEM));
    profile.process = settings->process;
    profile.on = true;
    if (settings->signal != 0 && rr_os_handle_signal(settings->signal, at_signal) != 0)
        rr_os_warn((const char *[]){"profile: cannot catch the signal", NULL});
    return engine;
}
