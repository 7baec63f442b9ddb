/* Applies glibc's malloc settings, from mallopt and from glibc's environment variables. */
#include "override/mallopt.h"

#include "malloc/arena/tuning.h"
#include "malloc/base/locks.h"
#include "os/process.h"

#include <string.h>

bool rr_mallopt(int parameter, size_t value)
{
    switch (parameter) {
    case RR_M_TRIM_THRESHOLD:
        RR_STORE(rr_tuning.trim_threshold, value);
        return true;
    case RR_M_TOP_PAD:
        if (value > PTRDIFF_MAX)
            return false;
        RR_STORE(rr_tuning.top_pad, value);
        return true;
    case RR_M_MMAP_THRESHOLD:
        RR_STORE(rr_tuning.mmap_threshold, value);
        return true;
    case RR_M_MMAP_MAX:
        RR_STORE(rr_tuning.no_mappings, value == 0 || value > PTRDIFF_MAX);
        return true;
    case RR_M_PERTURB: /* unsupported; refused, as some programs rely on it to erase secrets */
        return value == 0;
    default: /* it has no equivalent here, or glibc ignores it too */
        return true;
    }
}

/* Parses a C integer literal, up to a colon. strtoul cannot be used, as the locale may not be
 * ready. */
static void set_from_text(int parameter, const char *text)
{
    static const char digits[] = "0123456789abcdef";
    const bool negative = *text == '-';
    text += negative;
    const size_t base = text[0] != '0' ? 10 : (text[1] | ' ') == 'x' ? 16 : 8;
    text += base == 16 ? 2 : 0;
    const size_t length = strcspn(text, ":");
    size_t value = 0;
    for (size_t i = 0; i < length; i++) {
        const char *digit = memchr(digits, text[i] | ' ', base);
        if (digit == NULL)
            return;
        if (__builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, (size_t)(digit - digits), &value))
            value = SIZE_MAX;
    }
    if (length != 0)
        rr_mallopt(parameter, negative && value != 0 ? SIZE_MAX : value);
}

static void at_load(int argc, char **argv, char **environment)
{
    static const struct {
        int parameter;
        char variable[sizeof "MALLOC_TRIM_THRESHOLD_"];
        char tunable[sizeof "glibc.malloc.trim_threshold="];
    } settings[] = {{RR_M_TRIM_THRESHOLD, "MALLOC_TRIM_THRESHOLD_", "glibc.malloc.trim_threshold="},
                    {RR_M_TOP_PAD, "MALLOC_TOP_PAD_", "glibc.malloc.top_pad="},
                    {RR_M_MMAP_THRESHOLD, "MALLOC_MMAP_THRESHOLD_", "glibc.malloc.mmap_threshold="},
                    {RR_M_MMAP_MAX, "MALLOC_MMAP_MAX_", "glibc.malloc.mmap_max="}};
    (void)argc;
    (void)argv;
    environment = RR_CONSTRUCTOR_ENVIRONMENT(environment);
    const char *tunables = rr_os_secure_getenv(environment, "GLIBC_TUNABLES");
    for (size_t i = 0; i < RR_COUNT(settings); i++) {
        const char *text = tunables != NULL ? strstr(tunables, settings[i].tunable) : NULL;
        text = text != NULL ? text + strlen(settings[i].tunable)
                            : rr_os_secure_getenv(environment, settings[i].variable);
        if (text != NULL)
            set_from_text(settings[i].parameter, text);
    }
}
RR_CONSTRUCTOR(at_load, 00101);
