/* The last moment of a process that calls exit. */
#ifndef RR_OS_EXIT_H
#define RR_OS_EXIT_H

/* Has exit and quick_exit call `function` after the handlers and destructors of the program and of
 * all its libraries. Call it once, from a constructor. It may allocate. */
void rr_os_call_at_very_end(void (*function)(void));

#endif
