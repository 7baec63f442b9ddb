/* Prints the status of protected processes. */
#include "cli/protect/formats.h"

#include "os/process.h"
#include "os/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const struct {
    const char *name, *meaning;
} reasons[RR_UNCOVERED_REASONS] = {
    [RR_UNCOVERED_BUSY] = {"busy",
                           "new or lately written; a higher --protect-cpu catches up sooner"},
    [RR_UNCOVERED_SHARED] = {"shared", "other processes may write it, or it is on tmpfs"},
    [RR_UNCOVERED_LOCKED] = {"locked",
                             "it must not fault; use seals, safe objects or states there"},
    [RR_UNCOVERED_DEVICE] = {"device", "a device may write it; if none does, set protect_dma=0"},
    [RR_UNCOVERED_UNTRACKED] = {"untracked", "its writes are not tracked"},
    [RR_UNCOVERED_FILE] = {
        "file",
        "of files that are mapped shared, changing, deleted, or not known to be on a disk"}};

static uint64_t covered_bytes(const rr_status_t *status)
{
    return status->summary.resting_bytes + status->summary.sealed_bytes;
}

static const char *cause_of(const rr_status_t *status, size_t reason)
{
    return status->uncovered_bytes[reason] == 0 ? ""
           : reason == RR_UNCOVERED_DEVICE      ? status->device_cause
           : reason == RR_UNCOVERED_UNTRACKED   ? status->untracked_cause
                                                : "";
}

static rr_text_t printable(const char *string)
{
    rr_text_t text = {.fd = -1};

    rr_text_printable(&text, string);
    return text;
}

static rr_text_t quoted(const char *string)
{
    rr_text_t text = {.fd = -1};

    rr_text_quoted(&text, string, sizeof text.buffer / 2);
    return text;
}

static rr_text_t size_text(uint64_t bytes)
{
    rr_text_t text = {.fd = -1};
    double size = (double)bytes / RR_KIB;
    const char *unit = "KMGT";

    for (; size >= 1000 && unit[1] != '\0'; unit++)
        size /= RR_KIB;
    snprintf(text.buffer, sizeof text.buffer, "%.*f %ciB", size < 10 && *unit != 'K', size, *unit);
    return text;
}

static double percent(uint64_t part, uint64_t whole)
{
    return whole == 0 ? 0 : 100 * (double)part / (double)whole;
}

/* A reason that accounts for under 1% is not shown. */
static void print_details(const rr_status_t *status)
{
    for (size_t reason = 0; reason < RR_UNCOVERED_REASONS; reason++) {
        const char *const cause = cause_of(status, reason);

        if (percent(status->uncovered_bytes[reason], status->resident_bytes) >= 1)
            printf("%9s%-15s %9s  %s%s%s\n", "", reasons[reason].name,
                   size_text(status->uncovered_bytes[reason]).buffer, printable(cause).buffer,
                   *cause != '\0' ? ", so " : "", reasons[reason].meaning);
    }
    if (status->repeated == 0)
        return;
    printf("%9sbad RAM: a bit has failed again %" PRIu64 " time%s, last at 0x%" PRIx64, "",
           status->repeated, status->repeated == 1 ? "" : "s", status->repeated_address);
    if (status->repeated_physical != 0)
        printf(" (physical 0x%" PRIx64 ")", status->repeated_physical);
    printf("; %" PRIu64 " frame%s retired\n", status->retired_frames,
           status->retired_frames == 1 ? "" : "s");
}

void rr_print_table(const rr_statuses_t *statuses)
{
    if (statuses->count != 0)
        printf("%7s  %-15s %9s  %7s  %7s  %9s  %13s  %5s\n", "PID", "NAME", "MEMORY", "COVERED",
               "PASS", "CORRECTED", "UNCORRECTABLE", "CPU");
    for (size_t i = 0; i < statuses->count; i++) {
        const rr_status_t *const status = &statuses->list[i];

        printf("%7" PRIu32 "  %-15s %9s  %6.1f%%  %5.2f s  %9" PRIu64 "  %13" PRIu64 "  %4.1f%%\n",
               status->pid, printable(status->name).buffer,
               size_text(status->resident_bytes).buffer,
               percent(covered_bytes(status), status->resident_bytes),
               (double)status->pass_ns / RR_SECOND, status->summary.corrected,
               status->summary.uncorrectable, percent(status->summary.cpu_ns, status->age_ns));
        print_details(status);
    }
}

static void print_object(const rr_status_t *status)
{
    const struct {
        const char *key;
        uint64_t value;
    } fields[] = {{"monitor_pid", status->monitor_pid},
                  {"resident_bytes", status->resident_bytes},
                  {"private_bytes", status->summary.private_bytes},
                  {"covered_bytes", covered_bytes(status)},
                  {"resting_bytes", status->summary.resting_bytes},
                  {"sealed_bytes", status->summary.sealed_bytes},
                  {"pass_ms", (status->pass_ns + RR_MILLISECOND - 1) / RR_MILLISECOND},
                  {"corrected", status->summary.corrected},
                  {"uncorrectable", status->summary.uncorrectable},
                  {"repeated", status->repeated},
                  {"retired_frames", status->retired_frames},
                  {"checked_bytes", status->checked_bytes},
                  {"cpu_ns", status->summary.cpu_ns}};

    printf("{\"pid\":%" PRIu32 ",\"name\":%s", status->pid, quoted(status->name).buffer);
    for (size_t i = 0; i < RR_COUNT(fields); i++)
        printf(",\"%s\":%" PRIu64, fields[i].key, fields[i].value);
    for (size_t reason = 0; reason < RR_UNCOVERED_REASONS; reason++) {
        printf(",\"%s_bytes\":%" PRIu64, reasons[reason].name, status->uncovered_bytes[reason]);
        if (*cause_of(status, reason) != '\0')
            printf(",\"%s_cause\":%s", reasons[reason].name,
                   quoted(cause_of(status, reason)).buffer);
    }
    if (status->repeated != 0)
        printf(",\"repeated_address\":\"0x%" PRIx64 "\"", status->repeated_address);
    if (status->repeated_physical != 0)
        printf(",\"repeated_physical\":\"0x%" PRIx64 "\"", status->repeated_physical);
    puts("}");
}

void rr_print_json(const rr_statuses_t *statuses)
{
    for (size_t i = 0; i < statuses->count; i++)
        print_object(&statuses->list[i]);
}

typedef struct {
    const char *name, *help;
    uint64_t value;
} metric_t;

/* Past the last index, the result has no name. A name's suffix gives its unit and type. */
static metric_t metric_of(const rr_status_t *status, size_t number)
{
    const metric_t metrics[] = {
        {"resident_bytes", "Memory in RAM.", status->resident_bytes},
        {"private_bytes", "Private memory in RAM.", status->summary.private_bytes},
        {"covered_bytes", "Memory in which a flip during the last pass would have been repaired.",
         covered_bytes(status)},
        {"pass_seconds", "Time from one check of a page to the next.", status->pass_ns},
        {"corrected_total", "Faults that were repaired.", status->summary.corrected},
        {"uncorrectable_total", "Pages that were damaged beyond repair.",
         status->summary.uncorrectable},
        {"repeated_total", "Faults in a bit that had failed before.", status->repeated},
        {"retired_frames_total", "Page frames that were taken out of use.", status->retired_frames},
        {"cpu_seconds_total", "The monitor's processor time for this process.",
         status->summary.cpu_ns}};

    return number < RR_COUNT(metrics) ? metrics[number] : (metric_t){0};
}

static void print_heading(const char *name, const char *help)
{
    printf("# HELP rrmm_%s %s\n# TYPE rrmm_%s %s\n", name, help, name,
           strstr(name, "_total") != NULL ? "counter" : "gauge");
}

static void print_labels(const char *name, const rr_status_t *status)
{
    printf("rrmm_%s{pid=\"%" PRIu32 "\",name=%s", name, status->pid, quoted(status->name).buffer);
}

void rr_print_prometheus(const rr_statuses_t *statuses)
{
    const rr_status_t none = {0};

    print_heading("processes", "Processes that are protected.");
    printf("rrmm_processes %zu\n", statuses->count);
    for (size_t number = 0; metric_of(&none, number).name != NULL; number++) {
        const metric_t kind = metric_of(&none, number);

        print_heading(kind.name, kind.help);
        for (size_t i = 0; i < statuses->count; i++) {
            const uint64_t value = metric_of(&statuses->list[i], number).value;

            print_labels(kind.name, &statuses->list[i]);
            if (strstr(kind.name, "_seconds") != NULL)
                printf("} %.6f\n", (double)value / RR_SECOND);
            else
                printf("} %" PRIu64 "\n", value);
        }
    }
    print_heading("uncovered_bytes", "Memory in RAM that is not covered, by reason.");
    for (size_t i = 0; i < statuses->count; i++) {
        for (size_t reason = 0; reason < RR_UNCOVERED_REASONS; reason++) {
            print_labels("uncovered_bytes", &statuses->list[i]);
            printf(",reason=\"%s\"} %" PRIu64 "\n", reasons[reason].name,
                   statuses->list[i].uncovered_bytes[reason]);
        }
    }
}
