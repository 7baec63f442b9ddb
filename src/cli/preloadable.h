/* Tells beforehand whether the loader will ignore LD_PRELOAD, which it does in silence. */
#ifndef RR_CLI_PRELOADABLE_H
#define RR_CLI_PRELOADABLE_H

/* What keeps a library out of the program that execvp would find, such as "is statically linked".
 * NULL if nothing does, or there is no telling. */
const char *rr_preload_obstacle(const char *name);

#endif
