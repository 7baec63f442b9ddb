/* Finds or starts the monitor of a process tree. No call allocates or changes errno. A call that
 * returns a string returns NULL on success, or else the cause with a remedy. */
#ifndef RR_PROTECT_TREE_H
#define RR_PROTECT_TREE_H

#include "os/text.h"
#include "protect/protocol.h"
#include "protect/settings.h"

/* How the name of every monitor's socket starts, for this protocol and word size. */
#define RR_SOCKET_PREFIX                                                                           \
    (sizeof(void *) == 8 ? RR_MONITOR_PROGRAM "-64-" : RR_MONITOR_PROGRAM "-32-")

/* Generates a random name and token. */
const char *rr_tree_create(rr_tree_t *tree);

/* Appends "protect_monitor=...", and reads such a value. */
void rr_tree_format(const rr_tree_t *tree, rr_text_t *text);
bool rr_tree_parse(const char *text, size_t length, rr_tree_t *tree);

/* Checks that the log can be written, and returns its name in the form that the monitor takes. */
const char *rr_tree_configure(const rr_protect_settings_t *settings,
                              rr_configuration_t *configuration);

/* The socket on which the tree's monitor listens, or a negative errno value. */
int rr_tree_listen(const rr_tree_t *tree);

/* It also succeeds if another process has just started the monitor. */
const char *rr_tree_start_monitor(const rr_tree_t *tree, const rr_configuration_t *configuration);

/* A connection to a monitor of the caller's user or of root, or a negative errno value. */
int rr_tree_connect(const rr_tree_t *tree);

/* Sends a registration with those of the RR_FD_COUNT descriptors that are not negative. Starts a
 * monitor if the tree has none. */
const char *rr_tree_register(const rr_protect_settings_t *settings, rr_registration_t registration,
                             const int *fds);

#endif
