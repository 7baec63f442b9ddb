/* Remembers a process that has executed a program, and looks at it again a second later. */
#include "protect/monitor/exec-watch.h"

#include "os/process.h"
#include "protect/monitor/log.h"
#include "protect/monitor/visit.h"

#include <string.h>

static struct {
    rr_client_config_t entries[32]; /* only the /proc directory is open in each */
    size_t count;
    uint64_t token;
} watched;

void rr_exec_watch_configure(uint64_t token)
{
    watched.token = token;
}

/* It was meant to be protected if its environment preloads the library and names this tree, and no
 * later setting overrides that. */
static bool was_meant_to_register(int directory)
{
    char *const text = (char *)rr_batch;
    const int fd = rr_os_open(directory, "environ", O_RDONLY);
    const long size = rr_os_read_at(fd, text, sizeof rr_batch - 1, 0);
    rr_text_t token = {.fd = -1};
    bool preloads = false, is_ours = false;

    rr_os_close(fd);
    text[size > 0 ? size : 0] = '\0';
    rr_text_string(&token, ".");
    rr_text_hex(&token, watched.token);
    for (const char *entry = text; entry < text + size; entry += strlen(entry) + 1) {
        const char *const key = strstr(entry, token.buffer);

        preloads |= rr_text_after(entry, "LD_PRELOAD=") != NULL && strstr(entry, "librrmm-malloc");
        is_ours |= rr_text_after(entry, "RRMM_OPTIONS=") != NULL && key != NULL &&
                   strstr(key, "protect") == NULL;
    }
    return preloads && is_ours;
}

/* A process that has the library prints its own warning. */
static bool lacks_the_library(int directory)
{
    rr_proc_reader_t maps = {.fd = rr_os_open(directory, "maps", O_RDONLY)};
    rr_mapping_line_t mapping;
    char name[RR_MAPPING_NAME];
    bool has_it = false;

    while (!has_it && rr_proc_mapping(&maps, &mapping, name))
        has_it = strstr(name, "/librrmm") != NULL;
    rr_os_close(maps.fd);
    return maps.position != 0 && !has_it;
}

static bool is_client(uint32_t pid)
{
    for (const rr_client_t *client = rr_clients; client != NULL; client = client->next)
        if (client->config.pid == pid && rr_client_is_alive(client))
            return true;
    return false;
}

void rr_exec_watch_add(const rr_client_config_t *config)
{
    const int directory = config->fds[RR_FD_DIRECTORY];

    if (watched.count >= RR_COUNT(watched.entries) || is_client(config->pid) ||
        !lacks_the_library(directory))
        return;
    rr_client_config_t *const entry = &watched.entries[watched.count++];
    *entry = *config;
    for (size_t i = 0; i < RR_FD_COUNT; i++)
        entry->fds[i] = i == RR_FD_DIRECTORY ? rr_os_open(directory, ".", O_RDONLY) : -1;
    entry->arrival = rr_os_clock(CLOCK_MONOTONIC);
}

bool rr_exec_watch_review(uint64_t now)
{
    while (watched.count != 0 && watched.entries[0].arrival + RR_SECOND <= now) {
        rr_client_t placeholder = {.config = watched.entries[0],
                                   .thread = watched.entries[0].fds[RR_FD_DIRECTORY]};

        if (!is_client(placeholder.config.pid) && lacks_the_library(placeholder.thread) &&
            was_meant_to_register(placeholder.thread) &&
            rr_proc_status(placeholder.thread, &placeholder.status))
            rr_log_notice(
                &placeholder, "is not protected: ",
                "its program cannot load the library, as a static one cannot; put rrmm run "
                "before that program, or use rrmm protect");
        rr_os_close(placeholder.thread);
        memmove(watched.entries, watched.entries + 1, --watched.count * sizeof *watched.entries);
    }
    return watched.count != 0;
}
