/* The monitor listens on an abstract socket, so it needs no writable file system, and leaves
 * nothing behind. Any user can take such a name, so each side checks who the other is. */
#include "protect/tree.h"

#include "os/daemon.h"
#include "os/error-stream.h"
#include "os/proc.h"
#include "os/process.h"
#include "os/remote.h"
#include "os/socket.h"
#include "os/wait.h"
#include "protect/monitor/monitor.h"

#include <errno.h>
#include <string.h>

enum {
    HEX = 16,
    CONNECT_MS = 50, /* the most that a stopped monitor delays a new process */
    ATTEMPTS = 5     /* to connect, as monitors may be starting and exiting */
};

const char *rr_tree_create(rr_tree_t *tree)
{
    rr_proc_status_t status;

    if (rr_os_random(tree, sizeof *tree) != 0)
        return "it has no random numbers; allow getrandom, or provide /dev/urandom";
    tree->name |= 1;
    tree->filters = rr_proc_own_status(&status) ? status.filters : 0;
    return NULL;
}

void rr_tree_format(const rr_tree_t *tree, rr_text_t *text)
{
    rr_text_string(text, "protect_monitor=");
    rr_text_hex(text, tree->name);
    rr_text_string(text, ".");
    rr_text_hex(text, tree->token);
    rr_text_string(text, ".");
    rr_text_hex(text, tree->filters);
}

bool rr_tree_parse(const char *text, size_t length, rr_tree_t *tree)
{
    const char *at = text;
    rr_tree_t found = {.name = rr_text_parse_number(&at, HEX)};

    if (*at++ != '.')
        return false;
    found.token = rr_text_parse_number(&at, HEX);
    if (*at++ != '.')
        return false;
    found.filters = rr_text_parse_number(&at, HEX);
    if (at != text + length)
        return false;
    *tree = found;
    return true;
}

/* The monitor opens the file for each line, from another directory, and follows no link. */
const char *rr_tree_configure(const rr_protect_settings_t *settings,
                              rr_configuration_t *configuration)
{
    char *const name = configuration->log;

    *configuration = (rr_configuration_t){.cpu_percent = settings->cpu_percent};
    if (settings->log_length == 0)
        return NULL;
    memcpy(name, settings->log, rr_min(settings->log_length, RR_LOG_NAME - 1));
    if (strcmp(name, "/dev/stderr") == 0)
        strcpy(name, "stderr");
    if (strcmp(name, "syslog") == 0 || strcmp(name, "stderr") == 0)
        return NULL;

    const int fd = settings->log_length < RR_LOG_NAME ? rr_os_open_log(name, true) : -1;
    const long length = rr_os_fd_path(fd, name, RR_LOG_NAME);
    rr_os_close(fd);
    if (length > 0 && length < RR_LOG_NAME - 1 && *name == '/')
        return NULL;
    *name = '\0';
    return "it cannot write the log; name a file that this user may write, by a path of under "
           "1,023 bytes, or syslog or stderr";
}

static rr_text_t socket_name(const rr_tree_t *tree, uint32_t user)
{
    rr_text_t name = {.fd = -1};

    rr_text_string(&name, RR_SOCKET_PREFIX);
    rr_text_hex(&name, tree->name);
    rr_text_string(&name, "-");
    rr_text_number(&name, user, 0);
    return name;
}

int rr_tree_listen(const rr_tree_t *tree)
{
    return rr_socket_listen(socket_name(tree, rr_os_effective_uid()).buffer, RR_BACKLOG);
}

static int connect_to(const rr_tree_t *tree, uint32_t user)
{
    const int socket = rr_socket_connect(socket_name(tree, user).buffer, CONNECT_MS);
    rr_peer_t peer;

    if (socket < 0 || (rr_socket_peer(socket, &peer) == 0 && peer.user == user))
        return socket;
    rr_os_close(socket);
    return -ECONNREFUSED;
}

int rr_tree_connect(const rr_tree_t *tree)
{
    const uint32_t user = rr_os_effective_uid();
    const int socket = connect_to(tree, user);
    const int to_root = socket < 0 && user != 0 ? connect_to(tree, 0) : -ECONNREFUSED;

    return to_root == -ECONNREFUSED ? socket : to_root;
}

static const char *cause_of(long error)
{
    switch (error) {
    case 0:
        return NULL;
    case EMFILE:
    case ENFILE:
    case ETOOMANYREFS:
        return "it has no descriptors; raise the limit on open files";
    case ENOMEM:
    case ENOBUFS:
        return "there is no memory for it; raise the limit on memory";
    case EAGAIN:
    case ECONNREFUSED:
    case EPIPE:
        return "its monitor does not answer; see whether " RR_MONITOR_NAME " has been stopped";
    default:
        return "it cannot use a local socket; allow the address family AF_UNIX";
    }
}

/* Closes the socket. Returns 0 or an error number. */
static long send_message(int socket, const rr_message_t *message, const int *fds, size_t count)
{
    const long sent =
        socket < 0 ? socket : rr_socket_send(socket, message, sizeof *message, fds, count);

    rr_os_close(socket);
    return sent < 0 ? -sent : 0;
}

const char *rr_tree_start_monitor(const rr_tree_t *tree, const rr_configuration_t *configuration)
{
    const rr_message_t message = {tree->token, RR_CONFIGURE, .configuration = *configuration};
    const int listener = rr_tree_listen(tree);

    if (listener < 0)
        return listener == -EADDRINUSE ? NULL : cause_of(-listener);
    const char *cause = cause_of(send_message(rr_tree_connect(tree), &message, NULL, 0));
    if (cause == NULL &&
        rr_daemon_start(&(rr_daemon_t){RR_MONITOR_NAME, RR_PKGLIBEXECDIR "/" RR_MONITOR_PROGRAM,
                                       rr_monitor_main, listener}) != 0)
        cause = "its monitor process cannot start; raise the limit on processes, or allow clone";
    rr_os_close(listener);
    return cause;
}

const char *rr_tree_register(const rr_protect_settings_t *settings, rr_registration_t registration,
                             const int *fds)
{
    rr_message_t message = {settings->tree.token, RR_REGISTER, .registration = registration};
    int sent[RR_FD_COUNT];
    size_t count = 0;
    long error = ECONNREFUSED;

    message.registration.idle_ms = settings->idle_ms;
    message.registration.code_only = settings->mode == RR_PROTECT_CODE;
    message.registration.dma = settings->dma;
    message.registration.fatal = settings->fatal;
    message.registration.stderr_inode = rr_os_stderr_inode();
    for (unsigned i = 0; i < RR_FD_COUNT; i++) {
        if (fds[i] >= 0) {
            message.registration.sent |= 1U << i;
            sent[count++] = fds[i];
        }
    }
    for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
        rr_configuration_t configuration;

        error = send_message(rr_tree_connect(&settings->tree), &message, sent, count);
        if (error != ECONNREFUSED && error != EPIPE)
            break;
        rr_wait_sleep(attempt * RR_MILLISECOND);
        (void)rr_tree_configure(settings, &configuration); /* without its log, if need be */
        const char *const cause = rr_tree_start_monitor(&settings->tree, &configuration);
        if (cause != NULL)
            return cause;
    }
    return cause_of(error);
}
