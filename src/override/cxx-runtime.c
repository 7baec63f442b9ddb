/* What new needs of the program's C++ runtime: its handler, and throwing, which C cannot do. */
#include "override/cxx.h"

#include "os/process.h"
#include "os/text.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

#ifndef PIC

/* Only a C++ program takes this file from the static library, so it can use strong references to
 * the runtime. The runtime's own nothrow forms are then linked, and call the throwing ones. */
rr_function_t *rr_get_new_handler(void) __asm__(GET_NEW_HANDLER);
void rr_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC);

void rr_handle_failed_new(void)
{
    rr_function_t *handler = rr_get_new_handler();
    (handler != NULL ? handler : rr_throw_bad_alloc)();
}

#else

/* The shared library must load into programs that have no runtime, or get one by dlopen later. */
rr_function_t *rr_get_new_handler(void) __asm__(GET_NEW_HANDLER) RRMM_API __attribute__((weak));
void rr_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC) RRMM_API __attribute__((weak));

rr_function_t *rr_runtime_function(const char *name)
{
    static const char runtimes[][sizeof "libstdc++.so.6"] = {"libstdc++.so.6", "libc++.so.1"};
    for (size_t i = 0; i < RR_COUNT(runtimes); i++) {
        void *runtime = dlopen(runtimes[i], RTLD_LAZY | RTLD_NOLOAD);
        if (runtime != NULL)
            return (rr_function_t *)dlsym(runtime, name);
    }
    return NULL;
}

rr_function_t *rr_new_handler(void)
{
    rr_function_t *(*get)(void) = rr_get_new_handler;
    if (get == NULL)
        get = (rr_function_t * (*)(void)) rr_runtime_function(GET_NEW_HANDLER);
    return get != NULL ? get() : NULL;
}

void rr_handle_failed_new(void)
{
    static const char message[] =
        RR_MESSAGE_PREFIX "out of memory in new, with no C++ runtime to throw\n";
    rr_function_t *action = rr_new_handler();
    if (action == NULL)
        action = rr_throw_bad_alloc;
    if (action == NULL)
        action = rr_runtime_function(THROW_BAD_ALLOC);
    if (action == NULL) {
        rr_os_write(STDERR_FILENO, message, sizeof message - 1);
        abort();
    }
    action();
}

#endif
