/* Aborts a program that has misused the allocator. */
#include "malloc/base/misuse.h"

#include "os/error-stream.h"
#include "os/text.h"

#include <stdlib.h>

void rr_abort_on_misuse(rr_misuse_t misuse, const void *block, size_t size)
{
    static const char names[][sizeof "write after free"] = {
        [RR_MISUSE_OVERFLOW] = "overflow",
        [RR_MISUSE_UNDERFLOW] = "underflow",
        [RR_MISUSE_DOUBLE_FREE] = "double free",
        [RR_MISUSE_INVALID_POINTER] = "invalid pointer",
        [RR_MISUSE_WRITE_AFTER_FREE] = "write after free",
    };
    rr_text_t text = {.fd = rr_os_stderr_for_abort()};
    rr_text_begin_message(&text);
    rr_text_string(&text, names[misuse]);
    rr_text_string(&text, " at ");
    rr_text_address(&text, block);
    rr_text_string(&text, ", size ");
    rr_text_number(&text, size, 0);
    rr_text_end_message(&text);
    abort();
}
