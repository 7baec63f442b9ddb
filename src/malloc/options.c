/* Parses RRMM_OPTIONS. This runs inside the first malloc, so it keeps off stdio and the locale. */
#include "malloc/options.h"

#include "os/text.h"

#include <string.h>
#include <unistd.h>

/* A piece of a longer string. */
typedef struct {
    const char *at, *end;
} slice_t;

enum {
    MAX_DECIMALS = 6 /* keeps a fraction times the largest unit inside 64 bits */
};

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

/* Takes the digits at the front, and tells how many; 0 on overflow too. */
static size_t take_digits(slice_t *slice, uint64_t *number)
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
    if (take_digits(&rest, &whole) == 0)
        return false;
    if (rest.at < rest.end && *rest.at == '.') {
        rest.at++;
        size_t decimals = take_digits(&rest, &fraction);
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

/* NULL, or what is wrong with the item. */
static const char *apply(rr_options_t *options, slice_t key, slice_t value)
{
    if (is_word(key, "stats")) {
        const bool json = is_word(value, "json");
        if (json)
            options->stats = true;
        else if (!parse_switch(value, &options->stats))
            return "bad value; stats takes 0, 1 or json";
        options->json = json;
        return NULL;
    }
    if (is_word(key, "check"))
        return parse_switch(value, &options->check) ? NULL : "bad value; check takes 0 or 1";
    if (is_word(key, "realtime"))
        return rr_parse_size(value.at, (size_t)(value.end - value.at), &options->realtime)
                   ? NULL
                   : "bad value; realtime takes a size such as 256M";
    return "unknown key; the keys are stats, check and realtime";
}

static void complain(slice_t item, const char *problem)
{
    rr_text_t text = {.fd = STDERR_FILENO};
    rr_text_string(&text, "rrmm: RRMM_OPTIONS: ignoring '");
    for (const char *at = item.at; at < item.end; at++)
        rr_text_bytes(&text, (unsigned char)*at < ' ' ? "?" : at, 1);
    rr_text_string(&text, "': ");
    rr_text_string(&text, problem);
    rr_text_string(&text, "\n");
    rr_text_flush(&text);
}

rr_options_t rr_options_parse(const char *list)
{
    rr_options_t options = {0};
    while (list != NULL && *list != '\0') {
        const char *end = list + strcspn(list, ",");
        const slice_t item = trimmed(list, end);
        const char *equals = memchr(item.at, '=', (size_t)(item.end - item.at));
        const slice_t key = equals != NULL ? trimmed(item.at, equals) : item;
        const slice_t value = trimmed(equals != NULL ? equals + 1 : item.end, item.end);
        const char *problem = item.at < item.end ? apply(&options, key, value) : NULL;
        if (problem != NULL)
            complain(item, problem);
        list = *end == ',' ? end + 1 : end;
    }
    return options;
}
