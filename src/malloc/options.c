/* Parses RRMM_OPTIONS. This runs inside the first malloc, so it uses neither stdio nor the
 * locale. */
#include "malloc/options.h"

#include "os/text.h"
#include "protect/tree.h"

#include <signal.h>
#include <string.h>
#include <unistd.h>

/* A piece of a longer string. */
typedef struct {
    const char *at, *end;
} slice_t;

enum {
    MAX_DECIMALS = 6, /* keeps a fraction times the largest unit inside 64 bits */
    MAX_IDLE_MS = 3600000,
    MAX_PROFILE_RATE = 1 << 30
};

static const rr_options_t defaults = {
    .protect = {.cpu_percent = 5, .idle_ms = 250, .dma = true, .fatal = true},
    .profile_rate = 512 * RR_KIB};

static size_t length_of(slice_t slice)
{
    return (size_t)(slice.end - slice.at);
}

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static int lower(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static slice_t trimmed(const char *at, const char *end)
{
    while (at < end && is_space(*at))
        at++;
    while (at < end && is_space(end[-1]))
        end--;
    return (slice_t){at, end};
}

static bool is_word(slice_t slice, const char *word)
{
    while (slice.at < slice.end && *word != '\0' && lower(*slice.at) == *word) {
        slice.at++;
        word++;
    }
    return slice.at == slice.end && *word == '\0';
}

/* Consumes the leading digits, and returns their number; 0 on overflow too. */
static size_t consume_digits(slice_t *slice, uint64_t *number)
{
    size_t count = 0;
    for (*number = 0; slice->at < slice->end && *slice->at >= '0' && *slice->at <= '9'; count++)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, *slice->at++ - '0', number))
            return 0;
    return count;
}

/* The bytes in a unit, or 0 if it is none. */
static uint64_t unit_bytes(slice_t unit)
{
    static const char prefixes[] = "kmgt";
    if (is_word(unit, "") || is_word(unit, "b"))
        return 1;
    const char *prefix = memchr(prefixes, lower(*unit.at++), sizeof prefixes - 1);
    if (prefix == NULL || !(is_word(unit, "") || is_word(unit, "b") || is_word(unit, "ib")))
        return 0;
    return UINT64_C(1024) << (10 * (prefix - prefixes));
}

bool rr_parse_size(const char *text, size_t length, size_t *size)
{
    slice_t rest = trimmed(text, text + length);
    uint64_t whole, fraction = 0, scale = 1;
    if (consume_digits(&rest, &whole) == 0)
        return false;
    if (rest.at < rest.end && *rest.at == '.') {
        rest.at++;
        size_t decimals = consume_digits(&rest, &fraction);
        if (decimals == 0 || decimals > MAX_DECIMALS)
            return false;
        while (decimals-- > 0)
            scale *= 10;
    }
    const uint64_t unit = unit_bytes(trimmed(rest.at, rest.end));
    size_t bytes;
    if (unit == 0 || (unit == 1 && scale != 1) || __builtin_mul_overflow(whole, unit, &bytes) ||
        __builtin_add_overflow(bytes, fraction * unit / scale, &bytes))
        return false;
    *size = bytes;
    return true;
}

static bool parse_switch(slice_t value, bool *on)
{
    static const char *const words[] = {"0", "1", "off", "on", "no", "yes", "false", "true"};
    for (size_t i = 0; i < RR_COUNT(words); i++) {
        if (is_word(value, words[i])) {
            *on = i % 2 != 0;
            return true;
        }
    }
    return false;
}

static bool parse_number(slice_t value, unsigned min, unsigned max, unsigned *number)
{
    uint64_t found;
    if (consume_digits(&value, &found) == 0 || value.at != value.end || found < min || found > max)
        return false;
    *number = (unsigned)found;
    return true;
}

static bool consume_prefix(slice_t *slice, const char *prefix)
{
    const size_t length = strlen(prefix);
    if (length_of(*slice) < length || !is_word((slice_t){slice->at, slice->at + length}, prefix))
        return false;
    slice->at += length;
    return true;
}

bool rr_parse_signal(const char *text, size_t length, int *signal)
{
    static const struct {
        char name[sizeof "vtalrm"];
        int number;
    } known[] = {{"hup", SIGHUP},   {"int", SIGINT},   {"quit", SIGQUIT},     {"usr1", SIGUSR1},
                 {"usr2", SIGUSR2}, {"alrm", SIGALRM}, {"term", SIGTERM},     {"urg", SIGURG},
                 {"prof", SIGPROF}, {"pwr", SIGPWR},   {"vtalrm", SIGVTALRM}, {"winch", SIGWINCH}};
    const unsigned first = (unsigned)SIGRTMIN, last = (unsigned)SIGRTMAX;
    slice_t name = trimmed(text, text + length);
    unsigned number = 0;

    if (!parse_number(name, 1, last, &number))
        consume_prefix(&name, "sig");
    for (size_t i = 0; i < RR_COUNT(known); i++) {
        if (is_word(name, known[i].name) || (int)number == known[i].number) {
            *signal = known[i].number;
            return true;
        }
    }
    if (is_word(name, "rtmin") ||
        (consume_prefix(&name, "rtmin+") && parse_number(name, 0, last - first, &number)))
        number += first;
    if (number < first)
        return false;
    *signal = (int)number;
    return true;
}

/* Each of these sets one key, and returns NULL or an error message. */

static const char *set_stats(rr_options_t *options, slice_t value)
{
    const bool json = is_word(value, "json");
    if (json)
        options->stats = true;
    else if (!parse_switch(value, &options->stats))
        return "bad value; stats takes 0, 1 or json";
    options->json = json;
    return NULL;
}

static const char *set_huge(rr_options_t *options, slice_t value)
{
    static const char *const words[] = {
        [RR_HUGE_AUTO] = "auto", [RR_HUGE_ALWAYS] = "always", [RR_HUGE_NEVER] = "never"};
    for (size_t i = 0; i < RR_COUNT(words); i++) {
        if (is_word(value, words[i])) {
            options->huge = (rr_huge_t)i;
            return NULL;
        }
    }
    return "bad value; huge takes auto, always or never";
}

static const char *set_protect(rr_options_t *options, slice_t value)
{
    bool on;
    if (is_word(value, "code"))
        options->protect.mode = RR_PROTECT_CODE;
    else if (parse_switch(value, &on))
        options->protect.mode = on ? RR_PROTECT_ALL : RR_PROTECT_OFF;
    else
        return "bad value; protect takes 0, 1 or code";
    return NULL;
}

static const char *set_protect_cpu(rr_options_t *options, slice_t value)
{
    if (value.at < value.end && value.end[-1] == '%')
        value = trimmed(value.at, value.end - 1);
    return parse_number(value, 1, 100, &options->protect.cpu_percent)
               ? NULL
               : "bad value; protect_cpu takes a whole percentage from 1 to 100";
}

static const char *set_profile_rate(rr_options_t *options, slice_t value)
{
    size_t rate;
    if (!rr_parse_size(value.at, length_of(value), &rate) || rate == 0 || rate > MAX_PROFILE_RATE)
        return "bad value; profile_rate takes a size from 1 to 1G";
    options->profile_rate = rate;
    return NULL;
}

static const char *apply(rr_options_t *options, slice_t key, slice_t value)
{
    if (is_word(key, "stats"))
        return set_stats(options, value);
    if (is_word(key, "check"))
        return parse_switch(value, &options->check) ? NULL : "bad value; check takes 0 or 1";
    if (is_word(key, "harden"))
        return parse_switch(value, &options->harden) ? NULL : "bad value; harden takes 0 or 1";
    if (is_word(key, "huge"))
        return set_huge(options, value);
    if (is_word(key, "realtime"))
        return rr_parse_size(value.at, length_of(value), &options->realtime)
                   ? NULL
                   : "bad value; realtime takes a size such as 256M";
    if (is_word(key, "pi"))
        return parse_switch(value, &options->pi) ? NULL : "bad value; pi takes 0 or 1";
    if (is_word(key, "protect"))
        return set_protect(options, value);
    if (is_word(key, "protect_cpu"))
        return set_protect_cpu(options, value);
    if (is_word(key, "protect_idle"))
        return parse_number(value, 0, MAX_IDLE_MS, &options->protect.idle_ms)
                   ? NULL
                   : "bad value; protect_idle takes milliseconds, up to an hour's";
    if (is_word(key, "protect_dma"))
        return parse_switch(value, &options->protect.dma) ? NULL
                                                          : "bad value; protect_dma takes 0 or 1";
    if (is_word(key, "protect_fatal"))
        return parse_switch(value, &options->protect.fatal)
                   ? NULL
                   : "bad value; protect_fatal takes 0 or 1";
    if (is_word(key, "protect_log")) {
        options->protect.log = value.at;
        options->protect.log_length = length_of(value);
        return NULL;
    }
    if (is_word(key, "protect_monitor"))
        return rr_tree_parse(value.at, length_of(value), &options->protect.tree)
                   ? NULL
                   : "bad value; only rrmm sets protect_monitor";
    if (is_word(key, "profile")) {
        options->profile = value.at;
        options->profile_length = length_of(value);
        return NULL;
    }
    if (is_word(key, "profile_rate"))
        return set_profile_rate(options, value);
    if (is_word(key, "profile_pid"))
        return parse_number(value, 0, INT32_MAX, &options->profile_pid)
                   ? NULL
                   : "bad value; profile_pid takes a process id";
    if (is_word(key, "profile_signal"))
        return rr_parse_signal(value.at, length_of(value), &options->profile_signal)
                   ? NULL
                   : "bad value; profile_signal takes a signal such as USR2 or RTMIN+1";
    return "unknown key; the keys are stats, check, harden, huge, realtime, pi, protect, "
           "protect_cpu, protect_idle, protect_log, protect_dma, protect_fatal, profile, "
           "profile_pid, profile_rate and profile_signal";
}

static void warn_about(slice_t item, const char *problem)
{
    rr_text_t text = {.fd = STDERR_FILENO};
    /* One literal: rrmm run recognises a static program that has this library by it. */
    rr_text_string(&text, RR_MESSAGE_PREFIX "RRMM_OPTIONS: ignoring '");
    for (const char *at = item.at; at < item.end; at++)
        rr_text_bytes(&text, (unsigned char)*at < ' ' ? "?" : at, 1);
    rr_text_string(&text, "': ");
    rr_text_string(&text, problem);
    rr_text_end_message(&text);
}

static rr_options_t parse(const char *list, bool warns)
{
    rr_options_t options = defaults;
    while (list != NULL && *list != '\0') {
        const char *end = list + strcspn(list, ",");
        const slice_t item = trimmed(list, end);
        const char *equals = memchr(item.at, '=', length_of(item));
        const slice_t key = equals != NULL ? trimmed(item.at, equals) : item;
        const slice_t value = trimmed(equals != NULL ? equals + 1 : item.end, item.end);
        const char *problem = item.at < item.end ? apply(&options, key, value) : NULL;
        if (problem != NULL && warns)
            warn_about(item, problem);
        list = *end == ',' ? end + 1 : end;
    }
    return options;
}

rr_options_t rr_options_parse(const char *list)
{
    return parse(list, true);
}

rr_options_t rr_options_parse_quietly(const char *list)
{
    return parse(list, false);
}

/* A page fault would break real-time mode's bound, so its data gets no write tracking. */
rr_protect_settings_t rr_options_protection(const rr_options_t *options)
{
    rr_protect_settings_t settings = options->protect;
    if (options->realtime != 0 && settings.mode == RR_PROTECT_ALL)
        settings.mode = RR_PROTECT_CODE;
    return settings;
}
