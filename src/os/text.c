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
        if (text->length == sizeof text->buffer)
            rr_text_flush(text);
        text->buffer[text->length++] = bytes[i];
    }
}

void rr_text_string(rr_text_t *text, const char *string)
{
    rr_text_bytes(text, string, strlen(string));
}

static void put_digits(rr_text_t *text, uint64_t number, unsigned base, size_t width)
{
    char digits[sizeof "18446744073709551615"];
    size_t count = 0;
    do {
        digits[sizeof digits - ++count] = "0123456789abcdef"[number % base];
        number /= base;
    } while (number != 0);
    for (; width > count; width--)
        rr_text_string(text, " ");
    rr_text_bytes(text, digits + sizeof digits - count, count);
}

void rr_text_number(rr_text_t *text, uint64_t number, size_t width)
{
    put_digits(text, number, 10, width);
}

void rr_text_hex(rr_text_t *text, uint64_t number)
{
    put_digits(text, number, 16, 0);
}

void rr_text_address(rr_text_t *text, const void *address)
{
    rr_text_string(text, "0x");
    rr_text_hex(text, (uintptr_t)address);
}
