/* Lets a sanitizer keep its own allocator.
 *
 * Such a runtime must come first among the libraries, and a preloaded one comes before it. So the
 * program is re-executed without this library, before any of its code has run.
 *
 * Until the runtime is initialised, most libc functions call its interceptors and may crash,
 * including strlen and write. */
#include "os/early.h"
#include "os/process.h"
#include "os/text.h"
#include "override/names.h"

#include <rrmm/base.h>
#include <unistd.h>

#if defined PIC && defined __GLIBC__

#define WARN(text)                                                                                 \
    rr_os_raw_message(RR_MESSAGE_PREFIX text "\n", sizeof(RR_MESSAGE_PREFIX text "\n") - 1)

RRMM_API __attribute__((weak)) int __sanitizer_get_ownership(const volatile void *block);
RRMM_API __attribute__((weak)) void __tsan_init(void);

static bool has_sanitizer(void)
{
    /* A runtime that gcc links statically exports only what it intercepts. */
    return __sanitizer_get_ownership != NULL ||
           (!rr_malloc_is_bound_here() && rr_os_libc_is_intercepted());
}

static bool starts_with(const char *text, const char *prefix)
{
    while (*prefix != '\0' && *text == *prefix)
        text++, prefix++;
    return *prefix == '\0';
}

/* Removes this library from the value of LD_PRELOAD, and returns whether it was there. */
static bool remove_from_list(char *list)
{
    bool found = false;
    char *to = list, *entry = list, *file = list;
    for (const char *from = list;; from++) {
        const char byte = *to++ = *from;
        if (byte == '/') {
            file = to;
        } else if (byte == ':' || byte == ' ' || byte == '\0') {
            if (starts_with(file, "librrmm-malloc.so")) {
                found = true;
                to = entry;
                *to = '\0';
            }
            entry = file = to;
        }
        if (byte == '\0')
            return found;
    }
}

static void yield_to_sanitizer(int argc, char **argv, char **environment)
{
    (void)argc;
    /* Once libc has set environ, the program may have started, and must not be re-executed. */
    if (environ != NULL || !has_sanitizer())
        return;
    char *preload = (char *)rr_os_secure_getenv(environment, "LD_PRELOAD");
    const bool preloaded = preload != NULL && remove_from_list(preload);
    const bool shadows_runtime = rr_malloc_is_bound_here();
    if (preloaded || (!shadows_runtime && rr_os_secure_getenv(environment, "RRMM_OPTIONS") != NULL))
        WARN("warning: the program is built with a sanitizer, so it keeps its own malloc");
    if (preloaded)
        rr_os_reexec(argv, environment);
    if (shadows_runtime)
        WARN("warning: librrmm-malloc is loaded before a sanitizer's runtime, which may then fail");
    /* The other runtimes initialise themselves at the first call that they intercept. */
    if (__tsan_init != NULL)
        __tsan_init();
}
RR_CONSTRUCTOR(yield_to_sanitizer, 00100);

#endif
