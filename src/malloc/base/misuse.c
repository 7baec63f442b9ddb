/* Stops a program that has misused the allocator. */
#include "malloc/base/misuse.h"

#include "os/error-stream.h"
#include "os/text.h"

#include <stdlib.h>

void rr_fault(rr_fault_t fault, const void *block, size_t size)
{
    static const char names[][sizeof "write after free"] = {
        [RR_FAULT_OVERFLOW] = "overflow",
        [RR_FAULT_UNDERFLOW] = "underflow",
        [RR_FAULT_DOUBLE_FREE] = "double free",
        [RR_FAULT_INVALID_POINTER] = "invalid pointer",
        [RR_FAULT_WRITE_AFTER_FREE] = "write after free",
    };
    rr_text_t text = {.fd = rr_os_stderr_for_abort()};
    rr_text_begin_message(&text);
    rr_text_string(&text, names[fault]);
    rr_text_string(&text, " at ");
    rr_text_address(&text, block);
    rr_text_string(&text, ", size ");
    rr_text_number(&text, size, 0);
    rr_text_end_message(&text);
    abort();
}
