/* Decides when a profile is written, and under which name:
 *
 *   NAME.PID.N   on demand, numbered from 1
 *   NAME.PID     at exit; plain NAME for the process that the settings single out */
#include "malloc/modes/profile/profile.h"

#include "malloc/modes/profile/pprof-format.h"
#include "malloc/modes/profile/sampling.h"
#include "os/error-stream.h"
#include "os/identity.h"
#include "os/memory.h"
#include "os/output-file.h"
#include "os/stack.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

enum {
    LONGEST_NUMBER = sizeof ".4294967295" - 1,
    LONGEST_NAME = PATH_MAX - 4 * LONGEST_NUMBER - sizeof ".part"
};

typedef struct {
    char path[PATH_MAX], draft[PATH_MAX];
} names_t;

static struct {
    bool on;
    unsigned process;
    /* Relaxed: each only has to give different numbers. */
    _Atomic uint32_t dumps, drafts;
    char name[LONGEST_NAME + 1];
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
    char digits[LONGEST_NUMBER + 1] = "", *first = digits + LONGEST_NUMBER;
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

/* `stem` is the profile's name, or with `exact` the file's. */
static int write_named(names_t *names, const char *stem, bool exact, bool numbered)
{
    const uint32_t process = (uint32_t)rr_os_thread_id().process;
    char *end = append(names->path, stem);
    if (!exact && (numbered || process != profile.process))
        end = append_number(end, process);
    /* An exec keeps the id and starts the count again. */
    while (numbered && (append_number(end, next(&profile.dumps)), rr_os_file_exists(names->path)))
        continue;
    do {
        end = append_number(append(names->draft, names->path), process);
        append(append_number(end, next(&profile.drafts)), ".part");
    } while (rr_os_file_exists(names->draft));
    return rr_os_replace_file(names->path, names->draft, rr_pprof_put);
}

/* With no `path`, the name is ours to choose. `unasked`: there is no caller to take an error. */
static int write_profile(const char *path, bool numbered, bool unasked)
{
    /* Not on the stack, which may be a signal's small one. */
    const size_t size = rr_align_up(sizeof(names_t), rr_os_page_size());
    names_t *names = rr_os_map(size);
    const int error = names == NULL ? ENOMEM
                                    : write_named(names, path != NULL ? path : profile.name,
                                                  path != NULL, numbered);
    if (error != 0 && unasked)
        rr_os_complain((const char *[]){"profile: cannot write ",
                                        names != NULL ? names->path : profile.name, ": ",
                                        reason_for(error), NULL});
    if (names != NULL)
        rr_os_unmap(names, size);
    return error;
}

int rr_profile_write(const char *path)
{
    if (!profile.on)
        return ENOTSUP;
    if (path != NULL && *path == '\0')
        return ENOENT;
    if (path != NULL && strnlen(path, PATH_MAX) > LONGEST_NAME)
        return ENAMETOOLONG;
    return write_profile(path, path == NULL, false);
}

static void at_signal(int number)
{
    (void)number;
    write_profile(NULL, true, true);
}

void rr_profile_at_exit(void)
{
    if (profile.on)
        write_profile(NULL, false, true);
}

void rr_profile_after_fork(void)
{
    if (!profile.on)
        return;
    RR_POKE(profile.dumps, 0);
    rr_sampling_reseed();
}

/* Absolute, as a daemon leaves its directory. */
static bool keep_name(const char *name, size_t length)
{
    size_t at = *name == '/' ? 0 : rr_os_current_directory(profile.name, LONGEST_NAME);
    if (at != 0 && profile.name[at - 1] != '/')
        profile.name[at++] = '/';
    if (length > LONGEST_NAME - at)
        return false;
    memcpy(profile.name + at, name, length);
    profile.name[at + length] = '\0';
    return true;
}

static const rr_engine_t *do_without(const rr_engine_t *inner, const char *reason)
{
    rr_os_complain((const char *[]){"profile: off: ", reason, NULL});
    return inner;
}

const rr_engine_t *rr_profile_start(const rr_engine_t *inner, const rr_profile_settings_t *settings)
{
    if (settings->name_length == 0)
        return do_without(inner, "profile_signal needs profile");
    if (!RR_OS_WALKS_STACKS)
        return do_without(inner, "cannot read call stacks on this processor");
    if (!keep_name(settings->name, settings->name_length))
        return do_without(inner, reason_for(ENAMETOOLONG));
    const rr_engine_t *engine = rr_sampling_start(inner, settings->rate, settings->fast);
    if (engine == NULL)
        return do_without(inner, "out of memory");
    profile.process = settings->process;
    profile.on = true;
    if (settings->signal != 0 && rr_os_handle_signal(settings->signal, at_signal) != 0)
        rr_os_complain((const char *[]){"profile: cannot catch the signal", NULL});
    return engine;
}
