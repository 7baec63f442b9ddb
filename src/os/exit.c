/* exit runs its handlers in reverse order, and libc's own handler runs the destructors. A library
 * that is loaded with the program registers its handler before libc does, so that handler runs
 * last. In a static program, or after dlopen, the library's destructor runs last. The later of the
 * two makes the call. */
#include "os/exit.h"

#include <stdbool.h>
#include <stdlib.h>

/* Unlike atexit, this need not tie the handler to a library, whose destructors would run it. */
int __cxa_atexit(void (*function)(void *), void *argument, void *library);

static void (*last_function)(void);
static bool other_has_run;

static void call_if_last(void *unused)
{
    (void)unused;
    if (other_has_run)
        last_function();
    other_has_run = true;
}

__attribute__((destructor(101))) static void at_unload(void)
{
    if (last_function != NULL)
        call_if_last(NULL);
}

void rr_os_at_exit_last(void (*function)(void))
{
    last_function = function;
    other_has_run = __cxa_atexit(call_if_last, NULL, NULL) != 0;
    (void)at_quick_exit(function);
}
