/* C++'s operators new and delete, under their mangled names. They are weak, as a program may define
 * its own. An alignment arrives as a size_t, and a reference to std::nothrow as a pointer. */
#ifndef RR_OVERRIDE_CXX_H
#define RR_OVERRIDE_CXX_H

#include <rrmm/base.h>
#include <stdbool.h>

#if SIZE_MAX > UINT32_MAX
#define RR_SIZE "m"
#else
#define RR_SIZE "j"
#endif
#define RR_ALIGN   "St11align_val_t"
#define RR_NOTHROW "RKSt9nothrow_t"

#define RR_NEW          "_Znw" RR_SIZE
#define RR_NEW_ARRAY    "_Zna" RR_SIZE
#define RR_DELETE       "_ZdlPv"
#define RR_DELETE_ARRAY "_ZdaPv"

#define RR_OPERATOR(name) __asm__(name) RRMM_API __attribute__((weak))

void *rr_new(size_t size) RR_OPERATOR(RR_NEW);
void *rr_new_array(size_t size) RR_OPERATOR(RR_NEW_ARRAY);
void *rr_new_aligned(size_t size, size_t alignment) RR_OPERATOR(RR_NEW RR_ALIGN);
void *rr_new_array_aligned(size_t size, size_t alignment) RR_OPERATOR(RR_NEW_ARRAY RR_ALIGN);

/* Calls the new-handler; if there is none, throws std::bad_alloc. */
void rr_handle_failed_new(void);

/* Whether the program has replaced none of the four forms of new above. */
bool rr_new_is_ours(void);

/* The rest are in the shared library only. */

typedef void rr_function_t(void);

/* std::get_new_handler, or NULL without a runtime. */
rr_function_t *rr_new_handler(void);

/* Looks up a function in a shared C++ runtime that is already loaded, and keeps that loaded; or
 * NULL. The dynamic loader may allocate, so no lock may be held. It tolerates a failed allocation.
 */
rr_function_t *rr_runtime_function(const char *name);

#endif
