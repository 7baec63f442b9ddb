/* Counts and logs faults, and remembers the latest to find bad cells. */
#include "protect/monitor/faults.h"

#include "ecc/sector.h"
#include "os/pagemap.h"
#include "os/remote.h"
#include "protect/monitor/log.h"
#include "protect/monitor/metrics.h"

#include <signal.h>

enum {
    HISTORY_SIZE = 1024,
    MAX_RETIRED = 256, /* frames, so that no client can take much RAM out of use */
    MAX_NAME = 200
};

typedef struct {
    uint64_t address, physical;
    uint32_t pid, times;
    uint8_t mask; /* the wrong bits of the first wrong byte */
} cell_t;

static struct {
    cell_t cells[HISTORY_SIZE];
    size_t next, retired;
} history;

uint64_t rr_faults_physical_address(const rr_client_t *client, uintptr_t address)
{
    const int pagemap =
        rr_os_effective_uid() == 0 ? rr_os_open(client->thread, "pagemap", O_RDONLY) : -1;
    const uint64_t physical = pagemap >= 0 ? rr_pagemap_physical(pagemap, address) : 0;

    rr_os_close(pagemap);
    return physical;
}

/* A cell is identified by its physical address, if that is known. Returns how often it has failed.
 */
static uint32_t remember(cell_t cell)
{
    for (cell_t *old = history.cells; old < history.cells + HISTORY_SIZE; old++)
        if ((old->mask & cell.mask) != 0 && old->physical == cell.physical &&
            (cell.physical != 0 || (old->pid == cell.pid && old->address == cell.address)))
            return ++old->times;
    cell.times = 1;
    history.cells[history.next++ % HISTORY_SIZE] = cell;
    return 1;
}

static void put_field(rr_text_t *line, const char *key, uint64_t value, unsigned base)
{
    rr_text_string(line, key);
    rr_text_string(line, base == 16 ? "0x" : "");
    rr_text_digits(line, value, base, 0);
}

static rr_text_t begin_line(const rr_client_t *client, const char *outcome, const char *mapping,
                            const cell_t *cell)
{
    rr_text_t line = rr_log_begin(client, outcome);

    put_field(&line, " address=", cell->address, 16);
    if (cell->physical != 0)
        put_field(&line, " physical=", cell->physical, 16);
    rr_text_string(&line, " mapping=");
    rr_text_quoted(&line, *mapping != '\0' ? mapping : "[anon]", MAX_NAME);
    return line;
}

static void record(rr_client_t *client, const rr_fault_site_t *site, size_t at, uint8_t mask,
                   unsigned bits)
{
    const cell_t cell = {site->address + at, site->physical != 0 ? site->physical + at : 0,
                         client->config.pid, .mask = mask};
    const uint32_t times = bits <= 8 ? remember(cell) : 1;
    const bool is_retired = times > 1 && cell.physical != 0 && history.retired < MAX_RETIRED &&
                            rr_os_retire_frame(cell.physical);

    client->metrics.summary.corrected++;
    if (times > 1) {
        history.retired += is_retired;
        client->metrics.retired_frames += is_retired;
        client->metrics.repeated++;
        client->metrics.repeated_address = cell.address;
        client->metrics.repeated_physical = cell.physical;
    }
    if (!is_retired && !rr_log_has_room())
        return;
    rr_text_t line = begin_line(client, "corrected", site->mapping, &cell);
    put_field(&line, " bits=", bits, 10);
    put_field(&line, " mask=", mask, 16);
    if (times > 1)
        put_field(&line, " repeated=", times - 1, 10);
    rr_text_string(&line, is_retired ? " frame=retired" : "");
    rr_log_write(client, &line);
}

void rr_faults_corrected(rr_client_t *client, const rr_fault_site_t *site, const uint8_t *found,
                         const uint8_t *right, size_t size)
{
    for (size_t start = 0; start < size; start += RR_SECTOR) {
        size_t first = 0, last = 0, bytes = 0;
        unsigned bits = 0;

        for (size_t at = start; at < rr_min(start + RR_SECTOR, size); at++) {
            if (found[at] != right[at]) {
                first = bytes++ == 0 ? at : first;
                last = at;
                bits += rr_popcount(found[at] ^ right[at]);
            }
        }
        const uint8_t last_mask = found[last] ^ right[last];
        const unsigned last_bits = bytes == 2 ? rr_popcount(last_mask) : 0;
        if (bytes != 0)
            record(client, site, first, found[first] ^ right[first], bits - last_bits);
        if (bytes == 2)
            record(client, site, last, last_mask, last_bits);
    }
    rr_metrics_publish(client);
}

/* Uses SIGKILL if SIGABRT has a handler, which must not run on memory that is known to be corrupt.
 */
static void stop(rr_client_t *client)
{
    rr_client_refresh(client, 0);
    const bool is_handled = (client->status.handled_signals >> (SIGABRT - 1) & 1) != 0;

    rr_remote_signal(client->config.fds[RR_FD_DIRECTORY], client->config.pid,
                     is_handled ? SIGKILL : SIGABRT);
    client->is_being_killed = true;
}

void rr_faults_uncorrectable(rr_client_t *client, const rr_fault_site_t *site, bool was_covered)
{
    const bool is_fatal = was_covered && client->config.settings.fatal;
    rr_text_t message = {.fd = -1};

    if (client->is_being_killed)
        return;
    client->metrics.summary.uncorrectable++;
    rr_metrics_publish(client);
    if (!is_fatal && !rr_log_has_room())
        return;
    rr_text_t line = begin_line(client, "uncorrectable", site->mapping,
                                &(cell_t){.address = site->address, .physical = site->physical});
    rr_text_string(&line, is_fatal ? " bits=unknown program=stopped" : " bits=unknown");
    rr_log_write(client, &line);
    put_field(&message, "memory at ", site->address, 16);
    rr_text_string(&message, " is damaged beyond repair");
    put_field(&message, ", in process ", client->config.pid, 10);
    rr_log_warn(client, message.buffer);
    if (is_fatal)
        stop(client);
}
