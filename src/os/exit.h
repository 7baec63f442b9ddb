/* Runs a function after everything else at exit. */
#ifndef RR_OS_EXIT_H
#define RR_OS_EXIT_H

/* Makes exit and quick_exit call `function` after the handlers and destructors of the program and
 * of all its libraries. Call it once, from a constructor. It may allocate. */
void rr_os_at_exit_last(void (*function)(void));

#endif
