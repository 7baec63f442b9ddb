/* Text for a file descriptor, put together without stdio, which may allocate. */
#ifndef RR_OS_TEXT_H
#define RR_OS_TEXT_H

#include "os/compiler.h"

/* Initialise it as {.fd = ...}. Text that fits the buffer goes out in one write. With a negative
 * descriptor the text is truncated to fit, and the buffer is always NUL-terminated. */
typedef struct {
    int fd, error;
    size_t length;
    char buffer[512];
} rr_text_t;

void rr_text_bytes(rr_text_t *text, const char *bytes, size_t size);
void rr_text_string(rr_text_t *text, const char *string);

/* In decimal, padded on the left to `width`. */
void rr_text_number(rr_text_t *text, uint64_t number, size_t width);

/* In hexadecimal; an address has "0x" before it. */
void rr_text_hex(rr_text_t *text, uint64_t number);
void rr_text_address(rr_text_t *text, const void *address);

/* In `base`, padded with zeros to `width`. */
void rr_text_digits(rr_text_t *text, uint64_t number, unsigned base, size_t width);

/* The length in bytes of the UTF-8 character at `at`; 0 if it is invalid or a control character. */
size_t rr_text_printable_length(const char *at);

/* An untrusted string, with '?' for each control character and each byte that is not UTF-8. */
void rr_text_printable(rr_text_t *text, const char *string);

/* The same in quotes, as JSON and Prometheus take it, and truncated after about `max` bytes. */
void rr_text_quoted(rr_text_t *text, const char *string, size_t max);

/* Writes what is left: 0, or the first error of any write. */
int rr_text_flush(rr_text_t *text);

/* A diagnostic is one line that starts with this. The second call ends the line and writes it. */
#define RR_MESSAGE_PREFIX "rrmm: "
void rr_text_begin_message(rr_text_t *text);
void rr_text_end_message(rr_text_t *text);

/* What follows `prefix` in `string`, or NULL if it does not start so. */
const char *rr_text_after(const char *string, const char *prefix);

/* Skips blanks, parses a number in a base of up to 16, and advances `*at` past it. */
uint64_t rr_text_parse_number(const char **at, unsigned base);

/* Whether `string` is, or starts with, one of the `words`, which spaces separate. */
bool rr_text_is_any(const char *string, const char *words);
bool rr_text_starts_with_any(const char *string, const char *words);

#endif
