/* The monitor's output: the fault log, and a client's standard error. */
#ifndef RR_PROTECT_MONITOR_LOG_H
#define RR_PROTECT_MONITOR_LOG_H

#include "os/text.h"
#include "protect/monitor/clients.h"

/* `name` is as in rr_configuration_t. A monitor in the foreground uses its own standard error in
 * place of its clients'. */
void rr_log_configure(const char *name, bool in_foreground);

/* Starts a line of the log: the event, and the client's id and name. */
rr_text_t rr_log_begin(const rr_client_t *client, const char *event);

/* Whether the rate limit allows one more line. A suppressed line is counted. */
bool rr_log_has_room(void);

void rr_log_write(const rr_client_t *client, const rr_text_t *line);

/* Logs how many lines were left out, if any. Call it each second. */
void rr_log_flush(void);

/* Writes "rrmm: " and a message to the client's standard error, or to syslog if that fails or
 * `client` is NULL. */
void rr_log_warn(const rr_client_t *client, const char *message);

/* Reports to both the log and standard error that the client gets less protection, and why. */
void rr_log_notice(const rr_client_t *client, const char *what, const char *cause);

#endif
