/* Text for a file descriptor, put together without stdio. */
#include "os/text.h"

#include "os/process.h"

#include <string.h>

int rr_text_flush(rr_text_t *text)
{
    if (text->error == 0)
        text->error = rr_os_write(text->fd, text->buffer, text->length);
    text->length = 0;
    return text->error;
}

void rr_text_bytes(rr_text_t *text, const char *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (text->fd < 0 && text->length == sizeof text->buffer - 1)
            return;
        if (text->length == sizeof text->buffer)
            rr_text_flush(text);
        text->buffer[text->length++] = bytes[i];
    }
}

void rr_text_string(rr_text_t *text, const char *string)
{
    rr_text_bytes(text, string, strlen(string));
}

void rr_text_begin_message(rr_text_t *text)
{
    rr_text_string(text, RR_MESSAGE_PREFIX);
}

void rr_text_end_message(rr_text_t *text)
{
    rr_text_string(text, "\n");
    (void)rr_text_flush(text);
}

static void put_digits(rr_text_t *text, uint64_t number, unsigned base, size_t width,
                       const char *padding)
{
    char digits[sizeof "18446744073709551615"];
    size_t count = 0;
    do {
        digits[sizeof digits - ++count] = "0123456789abcdef"[number % base];
        number /= base;
    } while (number != 0);
    for (; width > count; width--)
        rr_text_string(text, padding);
    rr_text_bytes(text, digits + sizeof digits - count, count);
}

void rr_text_number(rr_text_t *text, uint64_t number, size_t width)
{
    put_digits(text, number, 10, width, " ");
}

void rr_text_hex(rr_text_t *text, uint64_t number)
{
    put_digits(text, number, 16, 0, "");
}

void rr_text_address(rr_text_t *text, const void *address)
{
    rr_text_string(text, "0x");
    rr_text_hex(text, (uintptr_t)address);
}

void rr_text_digits(rr_text_t *text, uint64_t number, unsigned base, size_t width)
{
    put_digits(text, number, base, width, "0");
}

size_t rr_text_printable_length(const char *at)
{
    const unsigned char first = (unsigned char)at[0];
    const size_t length = first < 0xE0 ? 2 : first < 0xF0 ? 3 : 4;
    const uint32_t min[] = {0xA0, 0x800, 0x10000};
    uint32_t code = first & (0x7FU >> length);

    if (first < 0xC0 || first > 0xF4)
        return first >= ' ' && first < 0x7F;
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3F);
    }
    return code >= min[length - 2] && code <= 0x10FFFF && code >> 11 != 0xD800 >> 11 ? length : 0;
}

static void put_printable(rr_text_t *text, const char *string, size_t max, bool escapes)
{
    for (size_t used = 0; *string != '\0' && used < max;) {
        const size_t length = rr_text_printable_length(string), taken = rr_max(length, 1);
        const bool is_escaped = escapes && (*string == '"' || *string == '\\');

        rr_text_bytes(text, "\\", is_escaped);
        rr_text_bytes(text, length != 0 ? string : "?", taken);
        string += taken;
        used += taken + is_escaped;
    }
}

void rr_text_printable(rr_text_t *text, const char *string)
{
    put_printable(text, string, SIZE_MAX, false);
}

void rr_text_quoted(rr_text_t *text, const char *string, size_t max)
{
    rr_text_string(text, "\"");
    put_printable(text, string, max, true);
    rr_text_string(text, "\"");
}

const char *rr_text_after(const char *string, const char *prefix)
{
    for (; *prefix != '\0'; string++, prefix++)
        if (*string != *prefix)
            return NULL;
    return string;
}

uint64_t rr_text_parse_number(const char **at, unsigned base)
{
    uint64_t number = 0;

    while (**at == ' ' || **at == '\t')
        ++*at;
    for (;; ++*at) {
        const unsigned digit = **at >= 'a'   ? (unsigned)**at - 'a' + 10
                               : **at <= '9' ? (unsigned)**at - '0'
                                             : base;
        if (digit >= base)
            return number;
        number = number * base + digit;
    }
}

static bool has_word(const char *string, const char *words, bool whole)
{
    for (size_t length; *words != '\0'; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        if (strncmp(string, words, length) == 0 && (!whole || string[length] == '\0'))
            return true;
    }
    return false;
}

bool rr_text_is_any(const char *string, const char *words)
{
    return has_word(string, words, true);
}

bool rr_text_starts_with_any(const char *string, const char *words)
{
    return has_word(string, words, false);
}
