/* Remembers a process that has executed a program, and looks at it again a second later. */
#include "protect/monitor/departures.h"

#include "os/process.h"
#include "protect/monitor/log.h"
#include "protect/monitor/visit.h"

#include <string.h>

static struct {
    rr_credentials_t entries[32]; /* each with its folder alone, and the time of its departure */
    size_t count;
    uint64_t token;
} departures;

void rr_departures_configure(uint64_t token)
{
    departures.token = token;
}

/* It was meant to be protected if its environment preloads the library and names this tree, and no
 * later setting overrides that. */
static bool was_meant_to_register(int folder)
{
    char *const text = (char *)rr_batch;
    const int fd = rr_os_open(folder, "environ", O_RDONLY);
    const long size = rr_os_read_at(fd, text, sizeof rr_batch - 1, 0);
    rr_text_t token = {.fd = -1};
    bool preloads = false, is_ours = false;

    rr_os_close(fd);
    text[size > 0 ? size : 0] = '\0';
    rr_text_string(&token, ".");
    rr_text_hex(&token, departures.token);
    for (const char *entry = text; entry < text + size; entry += strlen(entry) + 1) {
        const char *const key = strstr(entry, token.buffer);

        preloads |= rr_text_after(entry, "LD_PRELOAD=") != NULL && strstr(entry, "librrmm-malloc");
        is_ours |= rr_text_after(entry, "RRMM_OPTIONS=") != NULL && key != NULL &&
                   strstr(key, "protect") == NULL;
    }
    return preloads && is_ours;
}

/* One that has the library says itself why it is not protected. */
static bool lacks_the_library(int folder)
{
    rr_proc_reader_t maps = {.fd = rr_os_open(folder, "maps", O_RDONLY)};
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
        if (client->fixed.pid == pid && rr_client_is_alive(client))
            return true;
    return false;
}

void rr_departures_add(const rr_credentials_t *fixed)
{
    const int folder = fixed->fds[RR_FD_FOLDER];

    if (departures.count >= RR_COUNT(departures.entries) || is_client(fixed->pid) ||
        !lacks_the_library(folder))
        return;
    rr_credentials_t *const entry = &departures.entries[departures.count++];
    *entry = *fixed;
    for (size_t i = 0; i < RR_FD_COUNT; i++)
        entry->fds[i] = i == RR_FD_FOLDER ? rr_os_open(folder, ".", O_RDONLY) : -1;
    entry->arrival = rr_os_clock(CLOCK_MONOTONIC);
}

bool rr_departures_review(uint64_t now)
{
    while (departures.count != 0 && departures.entries[0].arrival + RR_SECOND <= now) {
        rr_client_t stand_in = {.fixed = departures.entries[0],
                                .thread = departures.entries[0].fds[RR_FD_FOLDER]};

        if (!is_client(stand_in.fixed.pid) && lacks_the_library(stand_in.thread) &&
            was_meant_to_register(stand_in.thread) &&
            rr_proc_status(stand_in.thread, &stand_in.status))
            rr_log_notice(
                &stand_in, "is not protected: ",
                "its program cannot load the library, as a static one cannot; put rrmm run "
                "before that program, or use rrmm protect");
        rr_os_close(stand_in.thread);
        memmove(departures.entries, departures.entries + 1,
                --departures.count * sizeof *departures.entries);
    }
    return departures.count != 0;
}
