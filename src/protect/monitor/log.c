/* The log's file is opened for each line, so it can be rotated with no signal. Nothing here waits
 * for a reader. */
#include "protect/monitor/log.h"

#include "os/process.h"
#include "os/socket.h"
#include "protect/stderr.h"

#include <string.h>
#include <unistd.h>

enum {
    BURST = 200,
    LINES_A_SECOND = 10
};

static struct {
    char name[RR_LOG_NAME];
    bool in_foreground;
    uint64_t spent, left_out;
} logging;

void rr_log_configure(const char *name, bool in_foreground)
{
    memcpy(logging.name, name, strnlen(name, sizeof logging.name - 1));
    logging.in_foreground = in_foreground;
}

rr_text_t rr_log_begin(const rr_client_t *client, const char *event)
{
    rr_text_t line = {.fd = -1};
    char name[sizeof client->metrics.name];

    rr_proc_read_line(client->config.fds[RR_FD_DIRECTORY], "comm", name, sizeof name);
    rr_text_string(&line, event);
    rr_text_string(&line, " pid=");
    rr_text_number(&line, client->config.pid, 0);
    rr_text_string(&line, " name=");
    rr_text_quoted(&line, name, sizeof name);
    return line;
}

bool rr_log_has_room(void)
{
    const bool has_room = logging.spent < BURST;

    logging.spent += has_room;
    logging.left_out += !has_room;
    return has_room;
}

static void to_syslog(const char *message)
{
    rr_text_t packet = {.fd = -1};

    rr_text_string(&packet, "<28>rrmm["); /* LOG_DAEMON | LOG_WARNING */
    rr_text_number(&packet, rr_os_process_id(), 0);
    rr_text_string(&packet, "]: ");
    rr_text_string(&packet, message);
    (void)rr_socket_send_to_path("/dev/log", packet.buffer, packet.length);
}

/* Writes the line with one system call. False if that fails or would block. */
static bool put_line(int fd, const char *prefix, const char *message)
{
    struct pollfd ready = {.fd = fd, .events = POLLOUT};
    rr_text_t line = {.fd = -1};

    rr_text_string(&line, prefix);
    rr_text_string(&line, message);
    line.buffer[line.length++] = '\n';
    return fd >= 0 && rr_socket_poll(&ready, 1, 0) == 1 && (ready.revents & POLLOUT) != 0 &&
           rr_os_write(fd, line.buffer, line.length) == 0;
}

static void to_stderr(const rr_client_t *client, const char *prefix, const char *message)
{
    if (logging.in_foreground) {
        (void)put_line(STDERR_FILENO, prefix, message);
        return;
    }
    rr_client_open_files_as(client);
    const int fd = client == NULL ? -1
                                  : rr_open_stderr_of(client->thread, client->config.pid,
                                                      client->config.settings.stderr_inode);
    rr_client_open_files_as(NULL);
    if (!put_line(fd, prefix, message))
        to_syslog(message);
    rr_os_close(fd);
}

/* Appends the UTC time in ISO 8601. The date is computed in 400-year Gregorian cycles from 1 March
 * 1600. */
static void put_time(rr_text_t *text)
{
    enum {
        DAY = 86400,
        EPOCH_TO_MARCH_1600 = 135080,
        CYCLE = 146097
    };
    const uint64_t now = rr_os_clock(CLOCK_REALTIME), seconds = now / RR_SECOND;
    const uint64_t days = seconds / DAY + EPOCH_TO_MARCH_1600;
    const uint64_t centuries = (4 * days + 3) / CYCLE, in_century = days - centuries * CYCLE / 4;
    const uint64_t years = (4 * in_century + 3) / 1461, in_year = in_century - years * 1461 / 4;
    const uint64_t months = (5 * in_year + 2) / 153;
    const struct {
        uint64_t value;
        size_t width;
        const char *after;
    } fields[] = {{1600 + 100 * centuries + years + (months >= 10), 4, "-"},
                  {(months + 2) % 12 + 1, 2, "-"},
                  {in_year - (153 * months + 2) / 5 + 1, 2, "T"},
                  {seconds % DAY / 3600, 2, ":"},
                  {seconds / 60 % 60, 2, ":"},
                  {seconds % 60, 2, "."},
                  {now / RR_MILLISECOND % 1000, 3, "Z "}};

    for (size_t i = 0; i < RR_COUNT(fields); i++) {
        rr_text_digits(text, fields[i].value, 10, fields[i].width);
        rr_text_string(text, fields[i].after);
    }
}

void rr_log_write(const rr_client_t *client, const rr_text_t *line)
{
    rr_text_t time = {.fd = -1};

    put_time(&time);
    if (*logging.name == '/') {
        const int fd = rr_os_open_log(logging.name, false);

        if (!put_line(fd, time.buffer, line->buffer))
            to_syslog(line->buffer);
        rr_os_close(fd);
    } else if (strcmp(logging.name, "stderr") == 0) {
        to_stderr(client, time.buffer, line->buffer);
    } else if (*logging.name != '\0') {
        to_syslog(line->buffer);
    }
}

void rr_log_flush(void)
{
    rr_text_t line = {.fd = -1};

    logging.spent -= logging.spent < LINES_A_SECOND ? logging.spent : LINES_A_SECOND;
    if (logging.left_out == 0)
        return;
    rr_text_string(&line, "suppressed faults=");
    rr_text_number(&line, logging.left_out, 0);
    rr_log_write(rr_clients, &line);
    logging.left_out = 0;
}

void rr_log_warn(const rr_client_t *client, const char *message)
{
    to_stderr(client, RR_MESSAGE_PREFIX, message);
}

void rr_log_notice(const rr_client_t *client, const char *what, const char *cause)
{
    rr_text_t message = {.fd = -1}, line = rr_log_begin(client, "notice");

    rr_text_string(&message, "process ");
    rr_text_number(&message, client->config.pid, 0);
    rr_text_string(&message, " ");
    rr_text_string(&message, what);
    rr_text_string(&message, cause);
    rr_log_warn(client, message.buffer);
    rr_text_string(&line, " message=");
    rr_text_quoted(&line, message.buffer, sizeof message.buffer / 2);
    if (strcmp(logging.name, "stderr") != 0)
        rr_log_write(client, &line);
}
