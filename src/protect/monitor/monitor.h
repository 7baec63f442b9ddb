/*
 * The monitor: one process, with one thread, that protects a process tree within one budget.
 *
 *     requests -> admit -> clients       rounds (track, arm) make check data for unwritten pages
 *                                        passes (check) compare pages with it
 *                                        a difference goes to diagnose, repair and faults
 *
 * It never holds anything that a client waits for, so it may be stopped or killed at any moment. It
 * calls neither malloc nor stdio, as it may be running in a copy of the program.
 */
#ifndef RR_PROTECT_MONITOR_MONITOR_H
#define RR_PROTECT_MONITOR_MONITOR_H

/* Returns when the last client has ended. */
void rr_monitor_run(int listener);

/* The main function of a process started by rr_daemon_start, with the listener as its descriptor.
 */
_Noreturn void rr_monitor_main(void);

#endif
