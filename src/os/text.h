/* Text for a file descriptor, put together without stdio, which may allocate. */
#ifndef RR_OS_TEXT_H
#define RR_OS_TEXT_H

#include "os/compiler.h"

/* Start one as {.fd = ...}. Text that fits the buffer goes out in one write. */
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

/* Writes what is left: 0, or the first error of any write. */
int rr_text_flush(rr_text_t *text);

#endif
