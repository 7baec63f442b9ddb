/* Keeps a companion in step with the program's first thread. To the kernel, ids and capabilities
 * belong to threads, and the C library changes them only in threads that it knows. No call
 * allocates; any may change errno. */
#ifndef RR_OS_FOLLOW_H
#define RR_OS_FOLLOW_H

/* A descriptor for rr_follow, or -1 if /proc is missing. */
int rr_follow_open(void);

/* Gives up the user, groups and capabilities that the program has given up for good. Ends the
 * process if the program's last thread has ended without doing so. */
void rr_follow(int fd);

#endif
