/* On 32-bit ARM, unwind tables refer to routines of libgcc_s only so that they get linked. The
 * unwinder has its own, so weak references do, and the library needs libc alone. */
#ifndef RR_OVERRIDE_UNWIND_H
#define RR_OVERRIDE_UNWIND_H

#if defined(__ARM_EABI__) && defined(PIC)
__asm__(".weak __aeabi_unwind_cpp_pr0, __aeabi_unwind_cpp_pr1");
#endif

#endif
